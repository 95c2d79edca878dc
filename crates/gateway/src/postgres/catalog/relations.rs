//! The catalog's relations, made from the list of tables.

use pcube_model::{DataType, Field, Value};
use pcube_protocol::TableInfo;

use crate::postgres::types::{PgType, SOME_DECIMAL};

pub(super) const DATABASE: &str = "pcube";
pub(super) const OWNER: &str = "pcube";

/// These have PostgreSQL's own numbers.
const SCHEMAS: [(i64, &str); 3] =
    [(11, "pg_catalog"), (2200, "public"), (13_000, "information_schema")];
const PG_CATALOG: i64 = SCHEMAS[0].0;
const PUBLIC: i64 = SCHEMAS[1].0;
const OWNER_OID: i64 = 10;
const FIRST_TABLE_OID: i64 = 16_384;

pub(super) const TYPES: [DataType; 9] = [
    DataType::Boolean,
    DataType::SmallInt,
    DataType::Integer,
    DataType::BigInt,
    SOME_DECIMAL,
    DataType::Double,
    DataType::Date,
    DataType::Timestamp,
    DataType::Text,
];

/// The relations for kinds of thing that pcube does not have.
const EMPTY_IN_PG_CATALOG: &str = "pg_am pg_attrdef pg_collation pg_constraint pg_depend \
    pg_description pg_enum pg_extension pg_index pg_indexes pg_inherits pg_matviews pg_policy \
    pg_opclass pg_proc pg_publication pg_publication_namespace pg_publication_rel pg_range pg_rewrite \
    pg_sequence pg_statistic_ext pg_tablespace pg_trigger pg_views";
const EMPTY_IN_INFORMATION_SCHEMA: &str = "constraint_column_usage key_column_usage \
    referential_constraints routines sequences table_constraints triggers views";

#[derive(Clone, Default)]
pub(super) struct Relation {
    pub columns: Vec<Field>,
    pub rows: Vec<Vec<Value>>,
    /// Whether it never has rows, and so can be asked for any column.
    pub is_placeholder: bool,
}

/// A column's name and type, and its value in one row.
type Entry = (&'static str, DataType, Value);

pub(super) fn is_in_pg_catalog(name: &str) -> bool {
    name.starts_with("pg_") && build("pg_catalog", name, &[]).is_some()
}

pub(super) fn build(schema: &str, name: &str, tables: &[TableInfo]) -> Option<Relation> {
    let is_among = |names: &str| names.split(' ').any(|known| known == name);
    let placeholder = Relation { is_placeholder: true, ..Relation::default() };
    Some(match (schema, name) {
        ("pg_catalog", "pg_class") => per_table(tables, pg_class),
        ("pg_catalog", "pg_tables") => per_table(tables, pg_tables),
        ("pg_catalog", "pg_attribute") => per_column(tables, pg_attribute),
        ("pg_catalog", "pg_namespace") => relation(SCHEMAS[0], SCHEMAS, pg_namespace),
        ("pg_catalog", "pg_type") => relation(TYPES[0], TYPES, pg_type),
        ("pg_catalog", "pg_database") => relation((), [()], |()| pg_database()),
        ("pg_catalog", "pg_roles") => {
            relation((), [()], |()| vec![int("oid", OWNER_OID), text("rolname", OWNER)])
        }
        ("pg_catalog", _) if is_among(EMPTY_IN_PG_CATALOG) => placeholder,
        ("information_schema", "schemata") => relation(SCHEMAS[0], SCHEMAS, schemata),
        ("information_schema", "tables") => per_table(tables, standard_tables),
        ("information_schema", "columns") => per_column(tables, standard_columns),
        ("information_schema", _) if is_among(EMPTY_IN_INFORMATION_SCHEMA) => placeholder,
        _ => return None,
    })
}

/// A row for each item. `model` gives the columns even when there is no item.
fn relation<T>(
    model: T,
    items: impl IntoIterator<Item = T>,
    row: impl Fn(T) -> Vec<Entry>,
) -> Relation {
    let columns = row(model).into_iter().map(|(name, data_type, _)| Field::new(name, data_type));
    let values = |item| row(item).into_iter().map(|(_, _, value)| value).collect();
    let rows = items.into_iter().map(values).collect();
    Relation { columns: columns.collect(), rows, is_placeholder: false }
}

fn per_table(tables: &[TableInfo], row: fn(Table) -> Vec<Entry>) -> Relation {
    relation(Table::default(), tables.iter().map(Table::from), row)
}

fn per_column(tables: &[TableInfo], row: fn(Table, i64, &Field) -> Vec<Entry>) -> Relation {
    let columns = tables.iter().flat_map(|table| {
        (1..).zip(&table.schema.fields).map(|(number, field)| (table.into(), number, field))
    });
    let model = Field::new("", DataType::Text);
    relation((Table::default(), 0, &model), columns, |(table, number, field)| {
        row(table, number, field)
    })
}

#[derive(Clone, Copy, Default)]
struct Table<'a> {
    name: &'a str,
    rows: u64,
    columns: usize,
}

impl<'a> From<&'a TableInfo> for Table<'a> {
    fn from(table: &'a TableInfo) -> Self {
        Self { name: &table.name, rows: table.rows, columns: table.schema.fields.len() }
    }
}

/// A number that depends on the name alone, so that it holds from one statement to the next.
pub(super) fn table_oid(name: &str) -> i64 {
    let hash = xxhash_rust::xxh3::xxh3_64(name.as_bytes());
    FIRST_TABLE_OID + (hash % (i32::MAX as u64 - FIRST_TABLE_OID as u64)) as i64
}

fn pg_class(table: Table) -> Vec<Entry> {
    let mut row = vec![
        int("oid", table_oid(table.name)),
        text("relname", table.name),
        int("relnamespace", PUBLIC),
        int("relowner", OWNER_OID),
        text("relkind", "r"),
        text("relpersistence", "p"),
        text("relreplident", "d"),
        int("relnatts", table.columns as i64),
        int("reltuples", table.rows as i64),
    ];
    row.extend(all(0, "relam relchecks reloftype reltablespace reltoastrelid", int));
    row.extend(all(false, "relhasindex relhasrules relhastriggers relhassubclass", flag));
    row.extend(all(false, "relrowsecurity relforcerowsecurity relispartition", flag));
    row.extend(all(None, "relacl reloptions relpartbound", text));
    row
}

fn pg_tables(table: Table) -> Vec<Entry> {
    vec![text("schemaname", "public"), text("tablename", table.name), text("tableowner", OWNER)]
}

fn pg_attribute(table: Table, number: i64, field: &Field) -> Vec<Entry> {
    let PgType { wire, size, modifier, .. } = field.data_type.into();
    let mut row = vec![
        int("attrelid", table_oid(table.name)),
        text("attname", &*field.name),
        int("attnum", number),
        int("atttypid", i64::from(wire.oid())),
        int("attlen", i64::from(size)),
        int("atttypmod", i64::from(modifier)),
        int("attcollation", 0),
        int("attstattarget", -1),
        text("attstorage", "p"),
    ];
    row.extend(all(false, "attnotnull atthasdef attisdropped", flag));
    row.extend(all("", "attidentity attgenerated attcompression", text));
    row
}

fn pg_namespace((oid, name): (i64, &str)) -> Vec<Entry> {
    vec![int("oid", oid), text("nspname", name), int("nspowner", OWNER_OID), text("nspacl", None)]
}

fn pg_type(data_type: DataType) -> Vec<Entry> {
    let PgType { wire, size, .. } = data_type.into();
    let mut row = vec![
        int("oid", i64::from(wire.oid())),
        text("typname", wire.name()),
        int("typnamespace", PG_CATALOG),
        int("typlen", i64::from(size)),
        int("typtypmod", -1),
        text("typtype", "b"),
        text("typdelim", ","),
        flag("typnotnull", false),
    ];
    row.extend(all(0, "typarray typbasetype typcollation typelem typrelid", int));
    row
}

fn pg_database() -> Vec<Entry> {
    let mut row = vec![
        int("oid", 1),
        text("datname", DATABASE),
        int("datdba", OWNER_OID),
        int("encoding", 6),
        text("datlocprovider", "c"),
        flag("datistemplate", false),
        flag("datallowconn", true),
    ];
    row.extend(all("C", "datcollate datctype", text));
    row.extend(all(None, "datacl daticulocale", text));
    row
}

fn schemata((_, name): (i64, &str)) -> Vec<Entry> {
    vec![text("catalog_name", DATABASE), text("schema_name", name), text("schema_owner", OWNER)]
}

fn standard_name(table: Table) -> Vec<Entry> {
    vec![
        text("table_catalog", DATABASE),
        text("table_schema", "public"),
        text("table_name", table.name),
    ]
}

fn standard_tables(table: Table) -> Vec<Entry> {
    let kind = vec![text("table_type", "BASE TABLE"), text("is_insertable_into", "YES")];
    [standard_name(table), kind].concat()
}

fn standard_columns(table: Table, number: i64, field: &Field) -> Vec<Entry> {
    let PgType { wire, name, size, .. } = field.data_type.into();
    let (precision, radix, scale) = match field.data_type {
        DataType::Decimal { precision, scale } => {
            (Some(precision.into()), Some(10), Some(scale.into()))
        }
        DataType::Double => (Some(53), Some(2), None),
        whole if whole.is_integer() => (Some(i64::from(size) * 8), Some(2), Some(0)),
        _ => (None, None, None),
    };
    let column = vec![
        text("column_name", &*field.name),
        int("ordinal_position", number),
        text("column_default", None),
        text("is_nullable", "YES"),
        text("data_type", name),
        int("character_maximum_length", None),
        int("numeric_precision", precision),
        int("numeric_precision_radix", radix),
        int("numeric_scale", scale),
        text("udt_name", wire.name()),
    ];
    [standard_name(table), column].concat()
}

fn int(name: &'static str, value: impl Into<Option<i64>>) -> Entry {
    (name, DataType::BigInt, value.into().map_or(Value::Null, Value::from))
}

fn text<'a>(name: &'static str, value: impl Into<Option<&'a str>>) -> Entry {
    (name, DataType::Text, value.into().map_or(Value::Null, Value::from))
}

fn flag(name: &'static str, value: bool) -> Entry {
    (name, DataType::Boolean, value.into())
}

/// Several columns with one value.
fn all<T: Copy>(
    value: T,
    names: &'static str,
    entry: impl Fn(&'static str, T) -> Entry,
) -> impl Iterator<Item = Entry> {
    names.split(' ').map(move |name| entry(name, value))
}
