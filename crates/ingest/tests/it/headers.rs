//! Finding the table in a file, and matching its columns.

use pcube_model::DataType::{BigInt, Text};

use crate::support::*;

#[test]
fn what_stands_above_the_header_is_skipped() {
    let titles = [
        "Sales report\n",
        "Sales report,,\n,,\n",
        "# made by a script, version 2\n# do not edit\n",
        "Exported,2024-01-01\nBy,Ann\n\n",
        "Exported:,2024-01-01,\nRows:,2,\n,,\n",
        "Where,How much,\n",
    ];
    for title in titles {
        let table = load(format!("{title}shop,qty,price\nBern,3,1.5\nChur,4,2.5\n"), "");
        assert_eq!(table.columns(), "shop TEXT, qty BIGINT, price DECIMAL(18,1)", "{title}");
        assert_eq!(table.rows(), "Bern|3|1.5; Chur|4|2.5", "{title}");
        assert!(table.notes.contains("--skip"));
    }
    assert_eq!(
        load("Source,Census\n\nland,code,1960,1961\nAruba,ABW,5,6\n", "").rows(),
        "Aruba|ABW|5|6"
    );
    assert_eq!(load("Staff list\n\nname,town\nAnn,Bern\n", "").rows(), "Ann|Bern");
    assert_eq!(load("a;b\n1;2\nx,y\n3,4\n", "skip=2").rows(), "3|4");
}

#[test]
fn data_is_never_skipped_as_a_title() {
    assert_eq!(load("a,1\nb,2\nc,oops\nd,4\ne,5\n", "").rows(), "a|1; b|2; c|oops; d|4; e|5");
    assert_eq!(load("a,1\nb,2\n\nc,3\nd,4\n", "").rows(), "a|1; b|2; c|3; d|4");
    assert_eq!(load("k,n,m\na,,\nb,x,\nc,3,4\nd,5,6\n", "skip-after-header=0").batch.rows(), 4);
}

#[test]
fn names_are_tidied_and_made_distinct() {
    let table = load(", Net  Price ,a,a,a_2,\n0,1,2,3,4,\n", "");
    let names: Vec<_> = table.schema.fields.iter().map(|field| field.name.as_str()).collect();
    assert_eq!(names, ["column1", "Net Price", "a", "a_2", "a_2_2"]);
}

#[test]
fn a_missing_header_loses_no_row() {
    let table = load("Bern,3\nChur,4\n", "");
    assert_eq!(
        (table.columns().as_str(), table.rows().as_str()),
        ("column1 TEXT, column2 BIGINT", "Bern|3; Chur|4")
    );
    assert_eq!(load("Bern,3\n", "columns=shop,qty").columns(), "shop TEXT, qty BIGINT");
    assert_refused("Bern,NA\nChur,4\n", "", &["--header or --no-header"]);
    assert_refused("north,x\nsouth,y\nnorth,z\n", "", &["--header or --no-header"]);
    assert_eq!(load("north,x\nnorth,z\n", "no-header").rows(), "north|x; north|z");
}

#[test]
fn years_can_be_headings() {
    assert_eq!(
        load("land,2019,2020\nCH,5,6\n", "").columns(),
        "land TEXT, 2019 BIGINT, 2020 BIGINT"
    );
    assert_eq!(load("Ann,1980,2001\nBo,1975,1999\n", "").batch.rows(), 2);
    assert_refused("land,2020\nCH,5\nDE,7\n", "", &["--header or --no-header"]);
}

#[test]
fn units_and_totals_are_asked_about() {
    let units = "shop,mass,price\n,kg,EUR\nBern,3,1\nChur,4,2\n";
    assert_refused(units, "", &["line 2", "--skip-after-header 1"]);
    assert_eq!(load(units, "skip-after-header=1").rows(), "Bern|3|1; Chur|4|2");
    let totals = "shop,qty\nBern,3\nChur,4\nTotal,7\n\n";
    assert_refused(totals, "", &["line 4", "--skip-footer 1"]);
    assert_eq!(load(totals, "skip-footer=1").rows(), "Bern|3; Chur|4");
    assert_eq!(load(totals, "skip-footer=0").batch.rows(), 3);
}

#[test]
fn a_table_takes_columns_by_name() {
    let table = schema(&[("shop_name", Text), ("qty", BigInt)]);
    assert_eq!(load_into(&table, " QTY ,Shop Name\n3,Bern\n", "").unwrap().rows(), "Bern|3");
    assert_eq!(load_into(&table, "Bern,3\n", "").unwrap().rows(), "Bern|3");
    assert_eq!(load_into(&table, "", "").unwrap().rows(), "");
    let narrow = load_into(&table, "qty\n3\n", "").unwrap();
    assert!(narrow.rows() == "~|3" && narrow.notes.contains("no column \"shop_name\""));
    assert_fails(
        load_into(&table, "shop_name,qtty\nBern,3\n", ""),
        &["\"qtty\"", "nearest is \"qty\"", "--exclude"],
    );
    assert_eq!(
        load_into(&table, "shop_name,x,qty\nBern,0,3\n", "exclude=x").unwrap().rows(),
        "Bern|3"
    );
    assert_fails(load_into(&table, "qty\n3\n", "exclude=x"), &["--exclude names \"x\""]);
    assert_fails(load_into(&table, "qty\n3\n", "type=qty=TEXT"), &["has it as BIGINT"]);
}

#[test]
fn a_row_like_the_header_is_data_in_a_table_of_text() {
    let table = load_into(&schema(&[("code", Text)]), "code\n07\ncode\n08\n09\n", "").unwrap();
    assert_eq!(table.rows(), "07; code; 08; 09");
}

#[test]
fn an_empty_file_makes_no_table() {
    assert_refused("", "", &["empty"]);
    assert_eq!(load("a,b\n", "").columns(), "a TEXT, b TEXT");
}
