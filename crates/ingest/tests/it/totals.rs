//! Rows of totals are found wherever they are, and ordinary rows are not taken for them.

use std::fmt::Write;

use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::support::*;

/// A file from rows between bars, and the same without the rows that start with `>`.
fn with_and_without(rows: &str) -> (String, String) {
    let data = rows.split('|').filter(|row| !row.starts_with('>'));
    (rows.replace('>', "").replace('|', "\n"), data.collect::<Vec<_>>().join("\n"))
}

#[track_caller]
fn assert_finds(rows: &str) {
    let (file, data) = with_and_without(rows);
    let first = rows.split('|').position(|row| row.starts_with('>')).expect("a row is marked") + 1;
    assert_refused(&file, "", &[&format!("line {first}:"), "--totals skip", "--totals keep"]);
    let skipped = load(&file, "totals=skip");
    let expected = load(data, "totals=keep");
    assert_eq!(skipped.columns(), expected.columns(), "{rows:.300}");
    assert!(skipped.rows() == expected.rows(), "{rows:.300}: {:.300}", skipped.rows());
    assert!(skipped.notes.contains("of totals skipped"), "{}", skipped.notes);
}

#[test]
fn a_total_is_found_in_any_place_and_language() {
    for rows in [
        "item,cash|nuts,10|bolts,20|>,30",
        "item,cash|nuts,10|bolts,20|pins,40|>Total,70|>Printed on Monday,",
        "item,cash|nuts,10|bolts,20|pins,40|>Total,70|>Printed on Monday",
        "item,cash|nuts,10|bolts,20|pins,40|>Iomlán,70",
        "item,cash|nuts,1|bolts,2|>ИТОГО:,3",
        "item,cash|nuts,1|bolts,2|>华北合计,3",
        "item,cash|>World,703|nuts,101|bolts,202|pins,400",
        "item,cash|nuts,10|>Total,70|bolts,20|pins,40",
        "item,cash|nuts,10.25|>Cyfanswm,70.99|bolts,20.37|pins,40.37",
        "item,n,cash|nuts,13,-10.50|bolts,24,20.25|>Samtals,37,9.75",
        "item,n,price|nuts,13,2.5|bolts,24,3.5|pins,31,4.5|>,68,3.5",
        "item,share|nuts,33.3|bolts,33.3|pins,33.3|>Overall,100.0",
        "item;cash|nuts;1.200|bolts;0,5|pins;800|>Alles;2.000,5",
        "item,cash|nuts,\"$1,200.50\"|bolts,$(200.25)|pins,$-|>Net,\"$1,000.25\"",
        "day,cash|2024-03-09,11|2024-03-10,20|>Both,31",
        "item,n,mean,most|nuts,10,1.5,9|>Total,30,2.5,9|bolts,20,3,7",
        "id,cash|1,10|2,25|3,40|>,75",
        "browser,country,users|>,,70,Grand total|Alpha,NO,10|Beta,SE,20|Gamma,DK,40",
    ] {
        assert_finds(rows);
    }
}

#[test]
fn subtotals_are_found_after_and_before_their_groups() {
    for rows in [
        "item,cash|nuts,10|bolts,20|>Total for Tools,30|tea,40|>Total for Food,40|>TOTAL,70|>Net,",
        "area,item,cash|N,a,1|N,b,2|>N,,3|S,a,14|S,b,5|>S,,19|>,,22",
        "area,item,n,m|>,,38,7|>E,,0,|E,a,0,|>N,,31,7|N,a,11,3|N,b,20,4|>S,,7,|S,a,7,",
        "item,cash|a,1|b,2|c,3|>Subtotal,6|d,0|>Subtotal,0|e,4|f,4|>Subtotal,8",
        "item,cash|a,11|b,27|>Is-swm,38|c,45|d,12|e,6|>Is-swm,63|>Cyfanswm,101",
        "item,cash|>North,30|nuts,10|bolts,20|>South,45|tea,40|jam,5|>Grand Total,75",
        "item,cash|>Total,75|>North total,30|nuts,10|bolts,20|>South total,45|tea,40|jam,5",
        "item,cash|Opening,500|Tools,|nuts,10|bolts,20|>Total tools,30",
        "k,n|a,1|b,2|>A sum,3|c,4|d,5|>B sum,9|>AB sum,12|e,6|f,7|>C sum,13|>CD sum,13|>Sum,25",
    ] {
        assert_finds(rows);
    }
}

#[test]
fn coincidences_are_data() {
    for rows in [
        "k,n|a,1|b,2|c,3",
        "k,n|a,3|b,2|c,1",
        "k,n,m,price|a,1,10,100.25|b,2,20,200.50|c,3,30,300.75",
        "k,n|a,0|b,0|c,0|,0",
        "k,n|a,5|b,0|c,0|d,5",
        "k,n|a,1234.56|b,1234.56|c,2469.12",
        "k,n|a,1|b,2|c,4|d,7",
        "k,n|a,50|b,25|c,15|d,10",
        "k,n|a,1|b,1|c,2|d,4|e,8|f,16|g,32|h,64|i,128",
        "k,n|a,1|b,1|c,2|d,3|e,5|f,8|g,13|h,21|i,34|j,55|k,89|l,144",
        "k,n,running|a,17,17|b,25,42|c,17,59",
        "k,n|a,1|b,2|,3",
        "k,note,n|a,x,1|b,y,2|c,,3",
        "k,n|a,1|b,2|,3|c,9|,4|d,2|,7",
        "day,n|2024-03-09,10|2024-03-10,20|2024-03-11,40|2024-03-12,70",
        "firm,litres|Shell,10|Esso,20|Total,30|Total,44|Shell,12|Total,51",
        "id,film,seats|1,Alien,5|2,Brazil,9|3,Total Recall,7|4,Up,2",
        "film,seats|Alien,5|Total Recall,5|Brazil,9",
        "k,n|invoice,12.34|invoice,56.78|payment,69.12|invoice,20.00",
    ] {
        let table = load(rows.replace('|', "\n"), "");
        assert_eq!(table.batch.rows(), rows.matches('|').count(), "{rows}");
    }
}

#[test]
fn random_tables_are_data() {
    let mut rng = StdRng::seed_from_u64(15);
    for _ in 0..300 {
        let most = [2, 5, 10, 100, 10_000][rng.random_range(0..5)];
        let least = if rng.random_bool(0.2) { -most } else { 0 };
        let mut file = "k,n,m\n".to_owned();
        for _ in 0..rng.random_range(5..60) {
            let [n, m] = [(); 2].map(|()| rng.random_range(least..most));
            writeln!(file, "k{},{n},{m}", rng.random_range(0..99)).unwrap();
        }
        let outcome = load_all(vec![input(&file)], &options("header"), None);
        assert!(outcome.is_ok(), "{file}");
    }
}

/// Rows wide enough for a few thousand to outgrow what is remembered row by row.
fn long_report(groups: u64, subtotal: Option<&str>, total: &str) -> String {
    let padding = ",".repeat(62);
    let mut rows = format!("item,cash{padding}");
    let mut sum = 0;
    for group in 0..groups {
        let amounts = (0..500).map(|row| (group * 500 + row) * 7919 % 1000);
        amounts.clone().for_each(|cash| write!(rows, "|nuts,{cash}{padding}").expect("it fits"));
        let part: u64 = amounts.sum();
        subtotal.inspect(|label| write!(rows, "|>{label},{part}{padding}").expect("it fits"));
        sum += part;
    }
    rows + &format!("|>{total},{sum}{padding}")
}

#[test]
fn long_files_are_searched_to_their_end() {
    assert_finds(&long_report(10, None, "Iomlán"));
    assert_finds(&long_report(10, Some("Subtotal"), ""));
    let (unmarked, _) = with_and_without(&long_report(10, Some("Is-swm"), "Cyfanswm"));
    assert_refused(unmarked, "totals=skip", &["line 502", "too long to find them all"]);
}

#[test]
fn flags_settle_the_question() {
    let file = "item,cash\nnuts,10\nbolts,20\nSubtotal,30\ntea,41\njam,5\nSubtotal,46\nTotal,76\n";
    assert_refused(file, "", &["line 4: \"Subtotal,30\", line 7: \"Subtotal,46\", line 8"]);
    assert_refused(file, "skip-footer=1", &["line 4", "line 7"]);
    assert_eq!(load(file, "skip-footer=1 totals=skip").rows(), "nuts|10; bolts|20; tea|41; jam|5");
    assert_eq!(load(file, "totals=keep").batch.rows(), 7);
    assert_eq!(load(file, "skip-footer=0").batch.rows(), 7);
    assert_eq!(load("k,n\na,1\nb,5\n", "totals=skip").rows(), "a|1; b|5");
    assert_refused("k,n\na,1\nb,5\nTotal,99\n", "", &["line 4", "--skip-footer 1"]);
    assert_refused("k,n\na,1\nstray\nb,5\nc,6,7\n", "", &["line 3", "--pad"]);
}
