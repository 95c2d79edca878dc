//! Conversions between working types and stored ones.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
    sync::Arc,
};

use bytes::Bytes;
use ethnum::I256;
use serde::{Serialize, de::DeserializeOwned};

/// A working type that has a stored form.
///
/// An implementation names every field and variant, with no `..` or `_`, so that it stops
/// compiling when the type gains one. [`stored!`](crate::stored) writes the usual kind.
pub trait Stored: Sized {
    /// The form in format 1.
    type V1: Serialize + DeserializeOwned;

    /// What to write. It shares any [`Bytes`] with `self`.
    fn to_v1(&self) -> Self::V1;

    /// The value that was written.
    fn from_v1(stored: Self::V1) -> Self;
}

/// Implements [`Stored`] for a type whose fields or variants match those of its namesake in
/// [`v1`](crate::v1), or of the type named after `as`. Their order plays no part.
#[macro_export]
macro_rules! stored {
    (struct $name:ident as $v1:ident { $($field:ident),* $(,)? }) => {
        impl $crate::Stored for $name {
            type V1 = $crate::v1::$v1;

            fn to_v1(&self) -> Self::V1 {
                let Self { $($field),* } = self;
                $crate::v1::$v1 { $($field: $crate::Stored::to_v1($field)),* }
            }

            fn from_v1($crate::v1::$v1 { $($field),* }: Self::V1) -> Self {
                Self { $($field: $crate::Stored::from_v1($field)),* }
            }
        }
    };
    (struct $name:ident as $v1:ident ($inner:ident)) => {
        impl $crate::Stored for $name {
            type V1 = $crate::v1::$v1;

            fn to_v1(&self) -> Self::V1 {
                let Self($inner) = self;
                $crate::v1::$v1($crate::Stored::to_v1($inner))
            }

            fn from_v1($crate::v1::$v1($inner): Self::V1) -> Self {
                Self($crate::Stored::from_v1($inner))
            }
        }
    };
    (enum $name:ident as $v1:ident {
        $($variant:ident $(($($item:ident),*))? $({ $($field:ident),* })?),* $(,)?
    }) => {
        impl $crate::Stored for $name {
            type V1 = $crate::v1::$v1;

            fn to_v1(&self) -> Self::V1 {
                match self {$(
                    Self::$variant $(($($item),*))? $({ $($field),* })? => $crate::v1::$v1::$variant
                        $(($($crate::Stored::to_v1($item)),*))?
                        $({ $($field: $crate::Stored::to_v1($field)),* })?,
                )*}
            }

            fn from_v1(stored: Self::V1) -> Self {
                match stored {$(
                    $crate::v1::$v1::$variant $(($($item),*))? $({ $($field),* })? => Self::$variant
                        $(($($crate::Stored::from_v1($item)),*))?
                        $({ $($field: $crate::Stored::from_v1($field)),* })?,
                )*}
            }
        }
    };
    ($kind:tt $name:ident $body:tt) => {
        $crate::stored!($kind $name as $name $body);
    };
}

macro_rules! stored_as_is {
    ($($type:ty),*) => {$(
        impl Stored for $type {
            type V1 = Self;

            fn to_v1(&self) -> Self {
                self.clone()
            }

            fn from_v1(stored: Self) -> Self {
                stored
            }
        }
    )*};
}

stored_as_is!(bool, u8, u32, u64, u128, usize, i8, i16, i32, i64, i128, I256, f64);
stored_as_is!(String, Arc<str>, Bytes, Range<u32>, BTreeSet<u64>);

impl<T: Stored> Stored for Option<T> {
    type V1 = Option<T::V1>;

    fn to_v1(&self) -> Self::V1 {
        self.as_ref().map(T::to_v1)
    }

    fn from_v1(stored: Self::V1) -> Self {
        stored.map(T::from_v1)
    }
}

impl<T: Stored> Stored for Vec<T> {
    type V1 = Vec<T::V1>;

    fn to_v1(&self) -> Self::V1 {
        self.iter().map(T::to_v1).collect()
    }

    fn from_v1(stored: Self::V1) -> Self {
        stored.into_iter().map(T::from_v1).collect()
    }
}

impl<T: Stored> Stored for Box<T> {
    type V1 = Box<T::V1>;

    fn to_v1(&self) -> Self::V1 {
        Box::new(T::to_v1(self))
    }

    fn from_v1(stored: Self::V1) -> Self {
        Self::new(T::from_v1(*stored))
    }
}

impl<T: Stored> Stored for Arc<T> {
    type V1 = T::V1;

    fn to_v1(&self) -> Self::V1 {
        T::to_v1(self)
    }

    fn from_v1(stored: Self::V1) -> Self {
        Self::new(T::from_v1(stored))
    }
}

impl<A: Stored, B: Stored> Stored for (A, B) {
    type V1 = (A::V1, B::V1);

    fn to_v1(&self) -> Self::V1 {
        (self.0.to_v1(), self.1.to_v1())
    }

    fn from_v1((a, b): Self::V1) -> Self {
        (A::from_v1(a), B::from_v1(b))
    }
}

impl<K: Stored<V1: Ord> + Ord, V: Stored> Stored for BTreeMap<K, V> {
    type V1 = BTreeMap<K::V1, V::V1>;

    fn to_v1(&self) -> Self::V1 {
        self.iter().map(|(key, value)| (key.to_v1(), value.to_v1())).collect()
    }

    fn from_v1(stored: Self::V1) -> Self {
        stored.into_iter().map(Stored::from_v1).collect()
    }
}
