//! A walk over Thrift's compact encoding that allocates nothing in proportion to its claims.

/// How deeply Parquet's own structures nest, with room to spare.
const MOST_DEPTH: usize = 24;

/// Told, by the path of field ids, of each integer, boolean and string's length, and with `None` of
/// each struct's end.
pub type Visit<'a> = &'a mut dyn FnMut(&[i16], Option<i64>);

/// Walks the struct that `bytes` start with, and gives its length unless it is cut or malformed.
pub fn walk(bytes: &[u8], visit: Visit) -> Option<usize> {
    let mut walker = Walker { rest: bytes, path: Vec::new(), visit };
    walker.fields(0)?;
    Some(bytes.len() - walker.rest.len())
}

/// Takes a ULEB128 number from the start of `rest`.
pub fn varint(rest: &mut &[u8]) -> Option<u64> {
    let mut value = 0;
    for shift in (0..64).step_by(7) {
        let byte = *rest.split_off_first()?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}

struct Walker<'a, 'v> {
    rest: &'a [u8],
    path: Vec<i16>,
    visit: Visit<'v>,
}

const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const SET: u8 = 10;
const STRUCT: u8 = 12;

impl Walker<'_, '_> {
    fn fields(&mut self, depth: usize) -> Option<()> {
        let mut id = 0_i16;
        loop {
            let header = *self.rest.split_off_first()?;
            if header == 0 {
                (self.visit)(&self.path, None);
                return Some(());
            }
            id = match header >> 4 {
                0 => self.integer()?.try_into().ok()?,
                step => id.checked_add(step.into())?,
            };
            self.path.push(id);
            match header & 0xf {
                kind @ (TRUE | FALSE) => (self.visit)(&self.path, Some((kind == TRUE).into())),
                kind => self.value(kind, depth)?,
            }
            self.path.pop();
        }
    }

    /// Every value takes at least a byte, so no count can make the walk outlast its input.
    fn value(&mut self, kind: u8, depth: usize) -> Option<()> {
        match kind {
            _ if depth > MOST_DEPTH => None,
            TRUE | FALSE | BYTE => self.skip(1),
            I16..=I64 => self.integer().map(|value| (self.visit)(&self.path, Some(value))),
            DOUBLE => self.skip(8),
            BINARY => {
                let len = varint(&mut self.rest)?;
                self.skip(len).map(|()| (self.visit)(&self.path, Some(len as i64)))
            }
            LIST | SET => {
                let header = *self.rest.split_off_first()?;
                let len =
                    if header >> 4 == 15 { varint(&mut self.rest)? } else { (header >> 4).into() };
                (0..len).try_for_each(|_| self.value(header & 0xf, depth + 1))
            }
            STRUCT => self.fields(depth + 1),
            _ => None,
        }
    }

    fn integer(&mut self) -> Option<i64> {
        varint(&mut self.rest).map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    fn skip(&mut self, len: u64) -> Option<()> {
        self.rest.split_off(..usize::try_from(len).ok()?).map(|_| ())
    }
}
