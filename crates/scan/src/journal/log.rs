//! A file of entries that only grows. Each entry has a checksum, so one that a kill has cut short is known and passed over.
//!
//! An entry is its kind in one byte, its length in eight, its content, and the CRC-32 of all that. Numbers are little-endian.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};

/// The longest content of an entry. Longer runs of values are cut into several.
pub const LONGEST: usize = 1 << 18;

const HEAD_LEN: usize = 9;
const CHECKSUM_LEN: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Text that says which run the file belongs to.
    Heading = 1,
    /// The next values of the result, or the next words of a state, in this machine's byte order.
    Values = 2,
    /// A warning's code, a space, and its text.
    Warning = 3,
    /// The last entry of a whole state, or of a run whose output is complete.
    End = 4,
}

pub fn append(file: &mut dyn Write, kind: Kind, content: &[u8]) -> io::Result<()> {
    let head = [&[kind as u8][..], &(content.len() as u64).to_le_bytes()].concat();
    file.write_all(&head)?;
    file.write_all(content)?;
    file.write_all(&checksum(&head, content))
}

fn checksum(head: &[u8], content: &[u8]) -> [u8; CHECKSUM_LEN] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(head);
    hasher.update(content);
    hasher.finalize().to_le_bytes()
}

pub struct Entry {
    pub kind: Kind,
    pub content: Vec<u8>,
    /// The bytes of the file up to its end.
    pub end: u64,
}

/// The entries from a file's start, up to the first that is not whole and sound.
pub fn entries(mut file: &File) -> impl Iterator<Item = Entry> {
    let is_rewound = io::Seek::rewind(&mut file).is_ok();
    let mut reader = BufReader::new(file);
    let mut end = 0;
    let next = move || {
        let mut head = [0; HEAD_LEN];
        reader.read_exact(&mut head).ok().filter(|()| is_rewound)?;
        let [kind, len @ ..] = head;
        let kind =
            [Kind::Heading, Kind::Values, Kind::Warning, Kind::End].into_iter().find(|&own| own as u8 == kind)?;
        let len = usize::try_from(u64::from_le_bytes(len)).ok().filter(|&len| len <= LONGEST)?;
        let mut content = vec![0; len + CHECKSUM_LEN];
        reader.read_exact(&mut content).ok()?;
        let stated = content.split_off(len);
        end += (HEAD_LEN + len + CHECKSUM_LEN) as u64;
        (stated == checksum(&head, &content)).then_some(Entry { kind, content, end })
    };
    std::iter::from_fn(next).fuse()
}
