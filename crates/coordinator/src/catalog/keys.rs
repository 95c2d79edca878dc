//! The keys of recent writes, which make a repeat take effect once.

use imbl::{OrdMap, Vector};
use pcube_format::{Stored, stored, v1};
use pcube_model::{Error, ErrorCode, Result};
use xxhash_rust::xxh3::xxh3_128;

const MAX_KEY_BYTES: usize = 1024;

/// A write's key and content, both hashed.
#[derive(Clone, Copy)]
pub struct Key {
    pub name: u128,
    pub content: u128,
}

stored!(struct Key { name, content });

impl Key {
    pub fn name(key: &str) -> Result<u128> {
        if key.is_empty() || key.len() > MAX_KEY_BYTES {
            return Err(Error::invalid(format!("a key must have 1 to {MAX_KEY_BYTES} bytes")));
        }
        Ok(xxh3_128(key.as_bytes()))
    }

    pub fn new(key: &str, content: &[u8]) -> Result<Self> {
        Ok(Self { name: Self::name(key)?, content: xxh3_128(content) })
    }
}

/// What a write did.
#[derive(Clone, Copy)]
pub struct Receipt {
    pub rows: u64,
    pub version: u64,
}

stored!(struct Receipt { rows, version });

#[derive(Clone, Default)]
pub struct Keys {
    capacity: usize,
    used: OrdMap<u128, (u128, Receipt)>,
    /// Oldest first.
    order: Vector<u128>,
}

impl Keys {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, ..Self::default() }
    }

    pub fn contains(&self, name: u128) -> bool {
        self.used.contains_key(&name)
    }

    /// What the first write under this key did, if there was one.
    pub fn earlier(&self, key: Option<Key>) -> Result<Option<Receipt>> {
        let Some(key) = key else { return Ok(None) };
        match self.used.get(&key.name) {
            None => Ok(None),
            Some(&(content, receipt)) if content == key.content => Ok(Some(receipt)),
            Some((_, Receipt { version, .. })) => Err(Error::new(
                ErrorCode::KeyReused,
                format!("this key was used for other content at version {version}; use a new key"),
            )),
        }
    }

    pub fn insert(&mut self, key: Key, receipt: Receipt) {
        self.used.insert(key.name, (key.content, receipt));
        self.order.push_back(key.name);
        while self.order.len() > self.capacity
            && let Some(oldest) = self.order.pop_front()
        {
            self.used.remove(&oldest);
        }
    }
}

impl Stored for Keys {
    type V1 = v1::Keys;

    fn to_v1(&self) -> v1::Keys {
        let Self { capacity, used, order } = self;
        let entry =
            |&name| used.get(&name).map(|&(content, it)| (Key { name, content }, it).to_v1());
        v1::Keys { capacity: *capacity, keys: order.iter().filter_map(entry).collect() }
    }

    fn from_v1(v1::Keys { capacity, keys: listed }: v1::Keys) -> Self {
        let mut keys = Self::new(capacity);
        for (key, receipt) in listed {
            keys.insert(Key::from_v1(key), Receipt::from_v1(receipt));
        }
        keys
    }
}
