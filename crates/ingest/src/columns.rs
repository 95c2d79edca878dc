//! Which column of a file goes to which column of the table, and the columns of a new table.

use foldhash::{HashMap, HashSet};
use pcube_model::{
    DataType, Error, ErrorCode, Field, MAX_COLUMNS, MAX_DECIMAL_DIGITS, Result, Schema,
};
use unicode_normalization::UnicodeNormalization;

use crate::{
    Options,
    limits::{self, NAME_BYTES},
    wording::{listed, quoted},
};

/// A column as one file has it.
#[derive(Clone, Debug)]
pub struct Offer {
    pub name: String,
    /// The narrowest type that holds every value, if there are any.
    pub data_type: Option<DataType>,
    /// Whether a double would keep every digit.
    pub fits_double: bool,
    /// It has neither a name nor values, as after a delimiter that ends each line.
    pub is_filler: bool,
}

/// Gives a file's columns distinct names without stray spaces.
#[derive(Default)]
pub struct Namer {
    taken: HashSet<String>,
    repeats: HashMap<String, usize>,
}

impl Namer {
    /// The name for the next column, which the file calls `written`.
    pub fn name(&mut self, written: &str) -> Result<String> {
        if written.len() > NAME_BYTES {
            let name = quoted(written);
            return Err(limits::exceeded(format!(
                "the name {name} is over {NAME_BYTES} bytes long"
            )));
        }
        let is_gap = |c: char| c.is_whitespace() || c.is_control() || c == '\u{feff}';
        let words: Vec<_> = written.split(is_gap).filter(|word| !word.is_empty()).collect();
        let base = match words.is_empty() {
            true => format!("column{}", self.taken.len() + 1),
            false => words.join(" ").nfc().collect(),
        };
        let mut name = base.clone();
        while !self.taken.insert(name.clone()) {
            let repeat = self.repeats.entry(base.clone()).or_insert(1);
            *repeat += 1;
            name = format!("{base}_{repeat}");
        }
        Ok(name)
    }
}

/// What is left of a name when letter case and the way that words are joined do not count.
pub fn folded(name: &str) -> String {
    let is_joint = |c: &char| c.is_whitespace() || matches!(c, '_' | '-');
    name.nfc().filter(|c| !is_joint(c)).flat_map(char::to_lowercase).collect()
}

/// For each of `names`, the field of just that name, or else the only free one that folds alike.
fn pair(names: &[&str], fields: &[Field]) -> Vec<Option<usize>> {
    let exact: HashMap<&str, usize> =
        fields.iter().enumerate().map(|(index, field)| (field.name.as_str(), index)).collect();
    let mut pairs: Vec<_> = names.iter().map(|name| exact.get(name).copied()).collect();
    let taken: HashSet<usize> = pairs.iter().flatten().copied().collect();
    let mut free = HashMap::<String, Vec<usize>>::default();
    for (index, field) in fields.iter().enumerate().filter(|(index, _)| !taken.contains(index)) {
        free.entry(folded(&field.name)).or_default().push(index);
    }
    for (name, pair) in names.iter().zip(&mut pairs).filter(|(_, pair)| pair.is_none()) {
        if let Some(&[index]) = free.remove(&folded(name)).as_deref() {
            *pair = Some(index);
        }
    }
    pairs
}

/// The position of the column that a person means by `name`, whatever its case and spacing.
pub fn find(name: &str, schema: &Schema) -> Result<usize> {
    pair(&[name], &schema.fields)[0].ok_or_else(|| {
        let hint = hint(name, &schema.fields);
        Error::new(ErrorCode::UnknownColumn, format!("there is no column {}; {hint}", quoted(name)))
    })
}

fn hint(name: &str, fields: &[Field]) -> String {
    let likeness = |field: &Field| strsim::jaro_winkler(&folded(name), &folded(&field.name));
    match fields.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(nearest) if likeness(nearest) > 0.85 => {
            format!("the nearest is {}", quoted(&nearest.name))
        }
        _ => format!("there are {}", listed(fields.iter().map(|field| field.name.as_str()))),
    }
}

/// Whether `--exclude` names the column, alone or in a list.
pub fn is_excluded(name: &str, options: &Options) -> bool {
    let entries = options.exclude.iter().flat_map(|list| list.split(',').chain([list.as_str()]));
    entries.into_iter().any(|entry| folded(entry) == folded(name))
}

/// The type that `--type` gives the column, if it names it.
pub fn stated_type(name: &str, options: &Options) -> Option<DataType> {
    let stated = options.types.iter().rfind(|(entry, _)| folded(entry) == folded(name));
    stated.map(|&(_, data_type)| data_type)
}

/// The positions of the offers that are to be loaded, and their names.
fn wanted<'a>(offers: &'a [Offer], options: &Options) -> (Vec<usize>, Vec<&'a str>) {
    let is_wanted = |offer: &Offer| !offer.is_filler && !is_excluded(&offer.name, options);
    let wanted = offers.iter().enumerate().filter(|(_, offer)| is_wanted(offer));
    wanted.map(|(index, offer)| (index, offer.name.as_str())).unzip()
}

/// For each of the table's columns, the file's column that fills it.
pub fn assign(offers: &[Offer], schema: &Schema, options: &Options) -> Result<Vec<Option<usize>>> {
    let (positions, names) = wanted(offers, options);
    let mut sources = vec![None; schema.fields.len()];
    for ((position, name), pair) in positions.iter().zip(&names).zip(pair(&names, &schema.fields)) {
        let Some(field) = pair else {
            let (hint, name) = (hint(name, &schema.fields), quoted(name));
            let message = format!(
                "the table has no column {name}; {hint}. Leave it out with --exclude {name}, \
                 or name the file's columns with --columns (and --no-header, if it has none)"
            );
            return Err(Error::new(ErrorCode::UnknownColumn, message));
        };
        sources[field] = Some(*position);
    }
    Ok(sources)
}

/// Gathers the columns of several files into those of a new table.
#[derive(Default)]
pub struct Union {
    fields: Vec<Field>,
    offers: Vec<Offer>,
}

impl Union {
    pub fn add(&mut self, offers: &[Offer], options: &Options) -> Result<()> {
        let (positions, names) = wanted(offers, options);
        let pairs = pair(&names, &self.fields);
        if !self.fields.is_empty() && !pairs.is_empty() && pairs.iter().all(Option::is_none) {
            return Err(Error::invalid(format!(
                "its columns ({}) are not those of the files before it; load it on its own",
                listed(names)
            )));
        }
        for (offer, pair) in positions.into_iter().map(|index| &offers[index]).zip(pairs) {
            match pair {
                Some(index) => self.offers[index].widen(offer),
                None => {
                    self.fields.push(Field::new(&offer.name, DataType::Text));
                    self.offers.push(offer.clone());
                }
            }
        }
        if self.fields.len() > MAX_COLUMNS {
            return Err(limits::exceeded(format!(
                "it has {} columns, and a table holds {MAX_COLUMNS}; leave some out with --exclude",
                self.fields.len()
            )));
        }
        Ok(())
    }

    pub fn schema(mut self, options: &Options) -> Result<Schema> {
        if self.fields.is_empty() {
            return Err(Error::invalid(
                "the input is empty: there are no columns to make a table of",
            ));
        }
        for (field, offer) in self.fields.iter_mut().zip(self.offers) {
            field.data_type = offer.data_type.unwrap_or(DataType::Text);
        }
        let mut schema = Schema { fields: self.fields };
        for (name, data_type) in &options.types {
            let index = find(name, &schema)?;
            schema.fields[index].data_type = *data_type;
        }
        Ok(schema)
    }
}

impl Offer {
    fn widen(&mut self, other: &Self) {
        self.fits_double &= other.fits_double;
        self.data_type = match (self.data_type, other.data_type) {
            (Some(a), Some(b)) => Some(wider(a, b, self.fits_double)),
            (a, b) => a.or(b),
        };
    }
}

/// The narrowest type that holds the values of both.
fn wider(a: DataType, b: DataType, fits_double: bool) -> DataType {
    use DataType::{Date, Decimal, Double, Text, Timestamp};
    let whole_digits = |data_type: DataType| {
        data_type.int_range().map(|(_, most)| most.ilog10() as u8 + 1 - data_type.scale())
    };
    let inexact = if fits_double { Double } else { Text };
    match (a, b) {
        _ if a == b => a,
        (Date, Timestamp) | (Timestamp, Date) => Timestamp,
        _ if !a.is_numeric() || !b.is_numeric() => Text,
        _ if a.is_integer() && b.is_integer() => {
            std::cmp::max_by_key(a, b, |t| t.int_range().map(|r| r.1))
        }
        _ => match whole_digits(a).zip(whole_digits(b)) {
            Some((x, y)) => {
                let scale = a.scale().max(b.scale());
                let precision = x.max(y) + scale;
                if precision <= MAX_DECIMAL_DIGITS { Decimal { precision, scale } } else { inexact }
            }
            None => inexact,
        },
    }
}

/// Refuses options that name columns which no file has, or that ask for another type than the
/// table's: most likely they are mistyped.
pub fn check_options(offers: &[&Offer], schema: &Schema, options: &Options) -> Result<()> {
    let names: HashSet<String> = offers.iter().map(|offer| folded(&offer.name)).collect();
    let lists = options.exclude.iter().filter(|list| !names.contains(&folded(list)));
    let mut entries = lists.flat_map(|list| list.split(','));
    if let Some(name) = entries.find(|name| !offers.is_empty() && !names.contains(&folded(name))) {
        let message = format!("--exclude names {}, but the input has no such column", quoted(name));
        return Err(Error::new(ErrorCode::UnknownColumn, message));
    }
    for (name, wanted) in &options.types {
        let Field { name, data_type } = &schema.fields[find(name, schema)?];
        if data_type != wanted {
            let name = quoted(name);
            let message =
                format!("--type cannot make {name} {wanted}: the table has it as {data_type}");
            return Err(Error::new(ErrorCode::TypeMismatch, message));
        }
    }
    Ok(())
}
