//! Text in lower and upper case, letter for letter.

/// Maps each character by itself, and leaves those that would become several.
fn recase<Mapped: ExactSizeIterator<Item = char>>(text: &str, map: fn(char) -> Mapped) -> String {
    let one = |character| Some(map(character)).filter(|mapped| mapped.len() == 1)?.next();
    text.chars().map(|character| one(character).unwrap_or(character)).collect()
}

pub(crate) fn lower(text: &str) -> String {
    if text.is_ascii() { text.to_ascii_lowercase() } else { recase(text, char::to_lowercase) }
}

pub(crate) fn upper(text: &str) -> String {
    if text.is_ascii() { text.to_ascii_uppercase() } else { recase(text, char::to_uppercase) }
}
