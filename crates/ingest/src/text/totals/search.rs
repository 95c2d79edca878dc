//! The ways in which totals lie among rows: after or before their groups, nested, or anywhere.

use foldhash::{HashMap, HashSet};

use super::{
    figures::{Cue, Figures, Match},
    labels::Label,
};

/// The evidence that makes a total of any row, whatever the rows around it do.
const CONCLUSIVE_BITS: f64 = 18.0;
/// What a total needs on top if it is first, and again if it is neither first nor last.
const PLACE_BITS: f64 = 3.0;
/// What each group costs a partition, since its end could have been elsewhere.
const GROUP_BITS: f64 = 2.0;
/// How many groups a total of subtotals may span, unless it spans all.
const MOST_NESTED_GROUPS: usize = 256;
/// A partition is given up after so many rows without a subtotal.
const LONGEST_GROUP: usize = 2048;
/// How many ways to partition the rows so far are pursued.
const OPEN_CUTS: usize = 8;

/// The entries that are totals, in no order and perhaps repeated.
pub fn totals(figures: &Figures) -> Vec<usize> {
    let down: Vec<usize> = (0..figures.len()).collect();
    let up: Vec<usize> = down.iter().rev().copied().collect();
    // Of equally good explanations the last is taken, so the likeliest comes last.
    let explanations = [
        partition(figures, &up),
        partition(figures, &down),
        scan(figures, &up),
        scan(figures, &down),
    ];
    let mut found = explanations.into_iter().max_by_key(Vec::len).unwrap_or_default();
    found.extend(grand_total(figures, &found));
    found.extend(namesakes(figures, &found));
    // A sheet of nothing but sums computes a series.
    let formulas = || down.iter().copied().filter(|&row| figures.cue(row) == Cue::Formula);
    if formulas().count() * 3 <= figures.len() * 2 {
        found.extend(formulas());
    }
    found
}

/// The totals that follow their rows in `order`. A cue is believed only if most rows that have it
/// add up: otherwise it marks a missing value, or a company called Total.
fn scan(figures: &Figures, order: &[usize]) -> Vec<usize> {
    const ROUNDS: usize = 3;
    let mut cues: Vec<Cue> = (0..figures.len()).map(|row| figures.cue(row)).collect();
    for _ in 0..ROUNDS {
        let matches = scan_with(figures, order, &cues);
        let doubted = doubted_cues(figures, &cues, &matches);
        if !matches.iter().any(|&(row, _)| doubted.contains(&cues[row])) {
            return matches.into_iter().map(|(row, _)| row).collect();
        }
        cues.iter_mut().filter(|cue| doubted.contains(cue)).for_each(|cue| *cue = Cue::None);
    }
    Vec::new()
}

/// A place where a group may start.
#[derive(Clone)]
struct Start {
    /// How many rows of data lie before it, and their sums.
    rows: usize,
    sums: Vec<f64>,
}

fn scan_with(figures: &Figures, order: &[usize], cues: &[Cue]) -> Vec<(usize, Match)> {
    let mut here = Start { rows: 0, sums: figures.zeros() };
    // The start of the table, and the end of each group that no larger group has yet closed over.
    let mut starts = vec![here.clone()];
    // Just after the latest heading, or other row that stands out.
    let mut heading = here.clone();
    let mut data = Vec::new();
    let mut matches = Vec::new();
    for &row in order {
        let cue = cues[row];
        let compare = |start: &Start| {
            let terms = data[start.rows..].iter().rev().copied();
            let found = figures.compare(row, cue, &here.sums, &start.sums, terms)?;
            (cue != Cue::None || found.bits >= CONCLUSIVE_BITS).then_some(found)
        };
        let top = starts.len() - 1;
        let may_nest = cue != Cue::None || starts[top].rows == here.rows;
        let levels = (1..=top).rev().take(if may_nest { MOST_NESTED_GROUPS } else { 1 });
        let found = levels.chain([0]).find_map(|level| Some((level, compare(&starts[level])?)));
        let after_heading = || Some((top, compare(Some(&heading).filter(|_| cue != Cue::None)?)?));
        if let Some((level, found)) = found.or_else(after_heading) {
            matches.push((row, found));
            starts.truncate(level + 1);
            starts.push(here.clone());
            continue;
        }
        data.push(row);
        here.rows += 1;
        figures.add_to(&mut here.sums, row);
        if cue != Cue::None || figures.entry(row).pattern.numbers == 0 {
            heading.rows = here.rows;
            heading.sums.copy_from_slice(&here.sums);
        }
    }
    matches
}

fn doubted_cues(figures: &Figures, cues: &[Cue], matches: &[(usize, Match)]) -> HashSet<Cue> {
    #[derive(Default)]
    struct Score {
        rows: usize,
        matches: usize,
        copies: usize,
        bits: f64,
    }
    let mut scores = HashMap::<Cue, Score>::default();
    for row in (0..cues.len()).filter(|&row| cues[row] != Cue::None && !figures.is_nil(row)) {
        scores.entry(cues[row]).or_default().rows += 1;
    }
    for &(row, found) in matches {
        scores.entry(cues[row]).and_modify(|score| {
            score.matches += 1;
            score.copies += usize::from(found.is_copy);
            score.bits += found.bits;
        });
    }
    let has_sums = matches.iter().any(|(_, found)| !found.is_copy);
    let is_believed = |cue: Cue, score: &Score| {
        let are_mere_copies = match cue {
            Cue::Word | Cue::Formula => !has_sums && score.copies < 2,
            _ => score.copies == score.matches,
        };
        score.matches * 2 >= score.rows && score.bits >= cue.needed_bits() && !are_mere_copies
    };
    scores.iter().filter(|&(&cue, score)| !is_believed(cue, score)).map(|(&cue, _)| cue).collect()
}

/// Subtotals that nothing but arithmetic marks. Each alone may be chance, so they count only if
/// they cut the whole table into groups, but for a grand total at either end.
fn partition(figures: &Figures, order: &[usize]) -> Vec<usize> {
    let rows: Vec<usize> =
        order.iter().copied().filter(|&row| figures.entry(row).pattern.numbers != 0).collect();
    let attempt = |grouped: &[usize], has_grand_total: bool| {
        let (subtotals, mut bits) = cut_into_groups(figures, grouped)?;
        if has_grand_total {
            let data = rest(figures, &subtotals);
            let (row, found) =
                sums_of_the_rest(figures, &data).find(|(row, _)| !grouped.contains(row))?;
            bits += found.bits + if figures.cue(row) == Cue::None { 0.0 } else { PLACE_BITS };
        }
        (subtotals.len() > 1 && bits >= Cue::None.needed_bits()).then_some(subtotals)
    };
    let found = attempt(&rows, false)
        .or_else(|| attempt(rows.split_last()?.1, true))
        .or_else(|| attempt(rows.split_first()?.1, true));
    found.unwrap_or_default()
}

/// The subtotals that end groups which cover all of `rows`, and the evidence for them.
fn cut_into_groups(figures: &Figures, rows: &[usize]) -> Option<(Vec<usize>, f64)> {
    struct Cut {
        start: Start,
        previous: usize,
        bits: f64,
    }
    let mut sums = figures.zeros();
    let mut cuts =
        vec![Cut { start: Start { rows: 0, sums: sums.clone() }, previous: 0, bits: 0.0 }];
    for (position, &row) in rows.iter().enumerate() {
        if position > cuts.last()?.start.rows + LONGEST_GROUP {
            return None;
        }
        let extend = |(index, cut): (usize, &Cut)| {
            let terms = rows[cut.start.rows..position].iter().rev().copied();
            let found = figures.compare(row, Cue::None, &sums, &cut.start.sums, terms)?;
            Some((index, cut.bits + found.bits - GROUP_BITS))
        };
        let open = cuts.iter().enumerate().rev().take(OPEN_CUTS);
        let best = open.filter_map(extend).max_by(|a, b| a.1.total_cmp(&b.1));
        figures.add_to(&mut sums, row);
        if let Some((previous, bits)) = best.filter(|&(_, bits)| bits > -Cue::None.needed_bits()) {
            let start = Start { rows: position + 1, sums: sums.clone() };
            cuts.push(Cut { start, previous, bits });
        }
    }
    let last = cuts.last().filter(|cut| cut.start.rows == rows.len())?;
    let chain = std::iter::successors(Some(last), |cut| Some(&cuts[cut.previous]));
    let subtotals = chain.take_while(|cut| cut.start.rows > 0).map(|cut| rows[cut.start.rows - 1]);
    Some((subtotals.collect(), last.bits))
}

/// A row, in any place, that is the sum of all the others but for those already `found`.
fn grand_total(figures: &Figures, found: &[usize]) -> Option<usize> {
    let data = rest(figures, found);
    let needed_bits = |row: usize| {
        let is_last = data.last() == Some(&row);
        let is_inner = !is_last && data.first() != Some(&row);
        let place = PLACE_BITS * f64::from(u8::from(!is_last) + u8::from(is_inner));
        match figures.cue(row) {
            Cue::Word | Cue::Formula => 0.0,
            // Beside subtotals, a grand total is to be expected.
            _ if !found.is_empty() && !is_inner => 0.0,
            cue => cue.needed_bits() + place,
        }
    };
    let mut candidates = sums_of_the_rest(figures, &data);
    candidates.find(|&(row, found)| found.bits >= needed_bits(row)).map(|(row, _)| row)
}

/// The entries that have numbers and are not among `found`.
fn rest(figures: &Figures, found: &[usize]) -> Vec<usize> {
    let found: HashSet<usize> = found.iter().copied().collect();
    let is_data = |row: &usize| figures.entry(*row).pattern.numbers != 0 && !found.contains(row);
    (0..figures.len()).filter(is_data).collect()
}

/// Those of `rows` that are the sum of the others.
fn sums_of_the_rest(figures: &Figures, rows: &[usize]) -> impl Iterator<Item = (usize, Match)> {
    let mut sums = figures.zeros();
    rows.iter().for_each(|&row| figures.add_to(&mut sums, row));
    rows.iter().filter_map(move |&row| {
        let found = figures.compare_with_rest(row, &sums, rows)?;
        (!found.is_copy).then_some((row, found))
    })
}

/// Rows that stand out as the totals `found` do, but are zero, or titled yet do not add up. They
/// count only if they are the fewer.
fn namesakes(figures: &Figures, found: &[usize]) -> Vec<usize> {
    let mut totals = HashMap::<Cue, usize>::default();
    found.iter().for_each(|&row| *totals.entry(figures.cue(row)).or_default() += 1);
    totals.remove(&Cue::None);
    if totals.is_empty() {
        return Vec::new();
    }
    let is_namesake = |&row: &usize| {
        let is_titled = figures.entry(row).label == Label::Title;
        let peers = totals.get(&figures.cue(row));
        peers.is_some_and(|&peers| figures.is_nil(row) || (is_titled && peers > 1))
    };
    let namesakes: Vec<usize> = rest(figures, found).into_iter().filter(is_namesake).collect();
    if namesakes.len() <= totals.values().sum() { namesakes } else { Vec::new() }
}
