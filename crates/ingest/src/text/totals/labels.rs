//! Words for "total". A row that has one needs less arithmetic to count as a total; a row in any
//! other language is found by its arithmetic alone.

use std::sync::LazyLock;

/// Labels that are rarely anything else when they fill a cell.
const TITLES: &str = "total,totals,grand total,sum,summe,gesamt,totaal,totale,合计";

const WORDS: &str = "total totals subtotal subtotals sum overall totale totali subtotale totales \
    totais totaux totaal subtotaal eindtotaal summe gesamt gesamtsumme zwischensumme insgesamt \
    ergebnis gesamtergebnis teilergebnis somme somma soma suma summa delsumma totalt yhteensä \
    välisumma kokku kopā viso razem ogółem celkem součet spolu összesen ukupno skupaj toplam \
    jumlah tổng итого итог всего разом всього усього общо укупно σύνολο المجموع الإجمالي مجموع \
    סה\"כ कुल योग รวม 합계 소계 총계";

/// These end a label without a space before them, as in 华北合计.
const ENDINGS: [&str; 8] = ["合计", "总计", "小计", "汇总", "合計", "總計", "小計", "総計"];

const LONGEST_LABEL_BYTES: usize = 120;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Label {
    #[default]
    Plain,
    /// It starts or ends with a word for total, as "Total for Food" and "Total Recall" do.
    Mention,
    /// It is one of `TITLES`.
    Title,
}

impl Label {
    #[inline]
    pub fn of(text: &str) -> Self {
        if text.len() <= LONGEST_LABEL_BYTES && may_mention(text.as_bytes()) {
            Self::read(text)
        } else {
            Self::Plain
        }
    }

    fn read(text: &str) -> Self {
        let text = text.to_lowercase();
        let text = text.trim_matches(|c: char| c.is_whitespace() || ":：*.".contains(c));
        let mut words = text.split([' ', '-', ':']);
        let ends = [words.next(), words.next_back()];
        if TITLES.split(',').any(|title| title == text) {
            Self::Title
        } else if ends.iter().flatten().any(|word| SORTED_WORDS.binary_search(word).is_ok())
            || ENDINGS.iter().any(|ending| text.ends_with(ending))
        {
            Self::Mention
        } else {
            Self::Plain
        }
    }
}

static SORTED_WORDS: LazyLock<Vec<&str>> = LazyLock::new(|| {
    let mut words: Vec<_> = WORDS.split(' ').collect();
    words.sort_unstable();
    words
});

const FILTER_SLOTS: usize = 1 << 14;

/// Marks the slots of the words, in each usual letter case.
static FILTER: LazyLock<Vec<bool>> = LazyLock::new(|| {
    let mut filter = vec![false; FILTER_SLOTS];
    for word in WORDS.split(' ').chain(ENDINGS) {
        let (initial, rest) = word.split_at(word.chars().next().map_or(0, char::len_utf8));
        for form in [word.to_owned(), word.to_uppercase(), initial.to_uppercase() + rest] {
            filter[slot(form.as_bytes())] = true;
        }
    }
    filter
});

/// A quick test that nearly all text fails, since every text cell of a file comes through here.
#[inline]
fn may_mention(text: &[u8]) -> bool {
    let last_word =
        text.iter().rposition(|&byte| byte == b' ' || byte == b'-').map_or(0, |at| at + 1);
    let ending = text.len().saturating_sub(ENDINGS[0].len());
    [0, last_word, ending].iter().any(|&start| FILTER[slot(&text[start..])])
}

/// A hash of the first three bytes that ignores the case of ASCII letters.
#[inline]
fn slot(word: &[u8]) -> usize {
    let Some(&[a, b, c]) = word.first_chunk() else { return 0 };
    let key = u32::from_le_bytes([a, b, c, 0]) | 0x20_2020;
    (key.wrapping_mul(0x9e37_79b1) >> 18) as usize
}
