//! Writes valid, compact JSON with each object's members sorted, since JSON libraries reorder them.

use super::entries;

const PIECE_BYTES: usize = 32 << 10;

pub fn sort_members(compact: &str) -> Vec<u8> {
    let mut sorted = Vec::with_capacity(compact.len());
    Sorter::new(&mut |piece| sorted.extend_from_slice(piece)).write(compact);
    sorted
}

/// Whether [`sort_members`] would give the same for both. It copies neither.
pub(crate) fn is_same_when_sorted(one: &str, other: &str) -> bool {
    match (one.as_bytes().first(), other.as_bytes().first()) {
        _ if one.len() != other.len() => false,
        _ if super::is_same(one, other) => true,
        (Some(b'['), Some(b'[')) => {
            let mut others = entries(other);
            entries(one).all(|(_, item)| others.next().is_some_and(|(_, other)| is_same_when_sorted(item, other)))
        }
        (Some(b'{'), Some(b'{')) => {
            let [one, other] = [one, other].map(|object| {
                let mut members: Vec<_> = entries(object).collect();
                members.sort_by_key(|(key, _)| *key);
                members
            });
            one.len() == other.len() && one.iter().zip(other).all(|(a, b)| a.0 == b.0 && is_same_when_sorted(a.1, b.1))
        }
        _ => false,
    }
}

/// Hands its output over in pieces, so that a large document can be hashed without a copy of it.
pub struct Sorter<'a, 's> {
    sink: &'s mut dyn FnMut(&[u8]),
    piece: Vec<u8>,
    /// The members of the objects that it is inside.
    open: Vec<(&'a str, &'a str)>,
}

impl<'a, 's> Sorter<'a, 's> {
    pub fn new(sink: &'s mut dyn FnMut(&[u8])) -> Self {
        Self { sink, piece: Vec::new(), open: Vec::new() }
    }

    pub fn write(&mut self, compact: &'a str) {
        self.value(compact);
        self.flush();
    }

    /// As they are.
    pub fn write_bytes(&mut self, bytes: &[u8]) {
        (self.sink)(bytes);
    }

    fn flush(&mut self) {
        (self.sink)(&self.piece);
        self.piece.clear();
    }

    fn value(&mut self, value: &'a str) {
        match value.as_bytes() {
            [b'{', _, .., _] => {
                let first = self.open.len();
                self.open.extend(entries(value));
                self.open[first..].sort_by_key(|(key, _)| *key);
                for at in first..self.open.len() {
                    let (key, member) = self.open[at];
                    self.piece.push(if at == first { b'{' } else { b',' });
                    self.piece.extend_from_slice(key.as_bytes());
                    self.piece.push(b':');
                    self.value(member);
                }
                self.open.truncate(first);
                self.piece.push(b'}');
            }
            [b'[', items @ ..] if items.contains(&b'{') => {
                for (at, (_, item)) in entries(value).enumerate() {
                    self.piece.push(if at == 0 { b'[' } else { b',' });
                    self.value(item);
                }
                self.piece.push(b']');
            }
            bytes if bytes.len() >= PIECE_BYTES => {
                self.flush();
                (self.sink)(bytes);
            }
            bytes => self.piece.extend_from_slice(bytes),
        }
        if self.piece.len() >= PIECE_BYTES {
            self.flush();
        }
    }
}
