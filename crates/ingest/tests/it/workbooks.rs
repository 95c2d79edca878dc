//! Excel workbooks, made here from their XML.

use std::io::{Cursor, Write};

use zip::{CompressionMethod, ZipWriter, write::SimpleFileOptions};

use crate::support::*;

fn archive(parts: &[(&str, &str)]) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in parts {
        let stored = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
        zip.start_file(*name, stored).expect("the name is new");
        zip.write_all(content.as_bytes()).expect("memory is writable");
    }
    zip.finish().expect("memory is writable").into_inner()
}

/// A workbook whose sheet Sales has these cells: `'text`, `@date serial`, `=formula`,
/// `=formula=result` or a number.
fn workbook(cells: &[(&str, &str)]) -> Vec<u8> {
    merged_workbook(cells, &[])
}

fn merged_workbook(cells: &[(&str, &str)], merged: &[&str]) -> Vec<u8> {
    let merged: String =
        merged.iter().map(|range| format!(r#"<mergeCell ref="{range}"/>"#)).collect();
    let merged =
        if merged.is_empty() { merged } else { format!("<mergeCells>{merged}</mergeCells>") };
    let cell = |&(at, value): &(&str, &str)| match value.split_at(1) {
        ("'", text) => format!(r#"<c r="{at}" t="inlineStr"><is><t>{text}</t></is></c>"#),
        ("=", formula) => {
            let (formula, result) = formula.split_once('=').unwrap_or((formula, ""));
            format!(r#"<c r="{at}"><f>{formula}</f><v>{result}</v></c>"#)
        }
        ("@", serial) => format!(r#"<c r="{at}" s="1"><v>{serial}</v></c>"#),
        _ => format!(r#"<c r="{at}"><v>{value}</v></c>"#),
    };
    let sheet = |cells: &[(&str, &str)]| {
        format!(
            "<worksheet><sheetData><row>{}</row></sheetData>{merged}</worksheet>",
            cells.iter().map(cell).collect::<String>()
        )
    };
    let link = |id, kind, target| {
        format!(
            r#"<Relationship Id="{id}" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}" Target="{target}"/>"#
        )
    };
    let links = link("a", "worksheet", "worksheets/sheet1.xml")
        + &link("b", "worksheet", "worksheets/sheet2.xml");
    archive(&[
        ("[Content_Types].xml", "<Types/>"),
        (
            "_rels/.rels",
            &format!(
                "<Relationships>{}</Relationships>",
                link("w", "officeDocument", "xl/workbook.xml")
            ),
        ),
        (
            "xl/workbook.xml",
            r#"<workbook><sheets><sheet name="Sales" r:id="a"/><sheet name="Notes" r:id="b"/></sheets></workbook>"#,
        ),
        ("xl/_rels/workbook.xml.rels", &format!("<Relationships>{links}</Relationships>")),
        (
            "xl/styles.xml",
            r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>"#,
        ),
        ("xl/worksheets/sheet1.xml", &sheet(cells)),
        ("xl/worksheets/sheet2.xml", &sheet(&[("A1", "'note"), ("A2", "'hello")])),
    ])
}

#[rustfmt::skip]
const SALES: [(&str, &str); 12] = [
    ("B1", "'Report"),
    ("B3", "'day"), ("C3", "'at"), ("D3", "'price"), ("E3", "'zip"),
    ("B4", "@45360"), ("C4", "@45360.75"), ("D4", "0.30000000000000004"), ("E4", "'0042"),
    ("B6", "@45361"), ("C6", "@45361"), ("D6", "1.234"),
];

#[test]
fn a_sheet_loads_as_it_is_shown() {
    let table = load(workbook(&SALES), "");
    assert_eq!(table.columns(), "day DATE, at TIMESTAMP, price DECIMAL(18,3), zip TEXT");
    assert_eq!(
        table.rows(),
        "2024-03-09|2024-03-09 18:00:00|0.300|0042; 2024-03-10|2024-03-10 00:00:00|1.234|~"
    );
    assert!(table.notes.contains("not \"Notes\" (--sheet)"));
    assert_eq!(load(workbook(&SALES), "sheet=notes").rows(), "hello");
    assert_refused(workbook(&SALES), "sheet=x", &["\"Sales\", \"Notes\""]);
}

#[test]
fn a_cover_sheet_is_not_taken_for_the_data() {
    assert_eq!(load(workbook(&[]), "").rows(), "hello");
    assert_refused(workbook(&[("A1", "'Read me")]), "", &["choose a sheet"]);
}

#[test]
fn a_formula_without_a_result_is_a_bad_row() {
    assert_refused(
        workbook(&[("A1", "'n"), ("A2", "1"), ("A3", "=A2*2")]),
        "",
        &["row 3", "no saved result"],
    );
}

#[test]
fn far_cells_cost_nothing() {
    assert_eq!(load(workbook(&[("A1", "'n"), ("A1048576", "7")]), "").rows(), "7");
    assert_refused(workbook(&[("A1", "'n"), ("ZZZZZ2", "7")]), "", &[]);
}

#[test]
fn other_archives_and_damage_are_refused() {
    assert_refused(archive(&[("a.csv", "n\n1\n")]), "", &["no .xlsx workbook"]);
    let mut bytes = workbook(&SALES);
    let digit = bytes.windows(5).position(|window| window == b"1.234").unwrap();
    bytes[digit] = b'9';
    assert_refused(bytes, "", &["damaged"]);
}

/// Cells from rows between bars, whose values lie between commas.
fn grid(rows: &str, merged: &[&str]) -> Vec<u8> {
    let mut cells = Vec::new();
    for (line, row) in (1..).zip(rows.split('|')) {
        let values = ('A'..).zip(row.split(',')).filter(|(_, value)| !value.is_empty());
        cells.extend(values.map(|(column, value)| (format!("{column}{line}"), value)));
    }
    let cells: Vec<_> = cells.iter().map(|(at, value)| (at.as_str(), *value)).collect();
    merged_workbook(&cells, merged)
}

#[test]
fn merged_labels_fill_their_rows_and_merged_amounts_count_once() {
    let rows = "'Orders|'year,'area,'item,'postage|2023,'North,'a,9|,,'b|,'South,'c,5|2024,,'d,1";
    let book = grid(rows, &["A1:D1", "A3:A5", "B3:B4", "B5:B6", "D3:D4"]);
    let table = load(&book, "");
    assert_eq!(table.rows(), "2023|North|a|9; 2023|North|b|~; 2023|South|c|5; 2024|South|d|1");
    assert!(table.notes.contains("\"9\" on line 3 count once"), "{}", table.notes);
    assert!(load(&book, "merged=fill").rows().contains("2023|North|b|9"));
    assert!(load(&book, "merged=once").rows().contains("~|North|b|~"));
}

#[test]
fn a_formula_that_sums_its_column_marks_a_total() {
    for formula in ["=SUM(B2:B3)=3", "=SUM($B$2:B3)", "=SUM(B2:B2)=1"] {
        let book = grid(&format!("'k,'n|'a,1|'b,2|'c,{formula}"), &[]);
        assert_refused(&book, "", &["row 4", "--totals"]);
        assert_eq!(load(&book, "totals=skip").rows(), "a|1; b|2");
    }
    let beside =
        "'n,'across,'running|1,=SUM(A2:A2)=1,=SUM(A$2:A2)=1|5,=SUM(A3:A3)=5,=SUM(A$2:A3)=6";
    assert_eq!(load(grid(beside, &[]), "").rows(), "1|1|1; 5|5|6");
}

#[test]
fn times_keep_their_fraction() {
    let book = grid("'lap,'at|@0.000714699074,@45360.500002893515|@0.5,@45360.5", &[]);
    assert_eq!(
        load(book, "").rows(),
        "00:01:01.75|2024-03-09 12:00:00.25; 12:00:00|2024-03-09 12:00:00"
    );
}

#[test]
fn zip_timestamps_need_not_agree() {
    let mut bytes = workbook(&SALES);
    let headers: Vec<_> =
        (0..bytes.len()).filter(|&at| bytes[at..].starts_with(b"PK\x03\x04")).collect();
    headers.iter().for_each(|at| bytes[at + 10] ^= 1);
    assert_eq!(load(bytes, "").rows(), load(workbook(&SALES), "").rows());
}
