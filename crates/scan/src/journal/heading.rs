//! The first entry of a journal, which says what run it belongs to.

use crate::job_file::identity::Identity;
use crate::message::{Message, message};

/// The format's name and version, and the release. Another release may round otherwise, so it never goes on with this one's work.
const MAKER: &str = concat!("raysum journal 1, release ", env!("CARGO_PKG_VERSION"));

#[derive(Clone, Debug, PartialEq)]
pub struct Heading {
    pub identity: Identity,
    /// The instruction set, the slabs and the batches, on which the rounding depends. It is empty until the run is planned.
    pub plan: String,
    /// The memory that was available, if that decided the plan.
    pub available: Option<u64>,
}

impl Heading {
    /// Its fields with a zero between them, which no option's value can hold.
    pub fn to_bytes(&self) -> Vec<u8> {
        let available = self.available.map(|bytes| bytes.to_string()).unwrap_or_default();
        let options = self.identity.options.iter().flat_map(|(name, value)| [name.as_str(), value]);
        let fields = [MAKER, &self.identity.files, &self.plan, &available].into_iter().chain(options);
        Vec::from_iter(fields).join("\0").into_bytes()
    }

    /// There is none if another release wrote it.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let fields = Vec::from_iter(str::from_utf8(bytes).ok()?.split('\0'));
        let [MAKER, files, plan, available, ref options @ ..] = fields[..] else { return None };
        let options = options.as_chunks().0.iter().map(|&[name, value]| (name.into(), value.into())).collect();
        let identity = Identity { files: files.into(), options };
        Some(Self { identity, plan: plan.into(), available: available.parse().ok() })
    }

    /// What keeps a run of this identity from going on with the one that wrote the heading.
    pub fn obstacle(&self, now: &Identity) -> Option<Message> {
        let earlier = &self.identity;
        let value = |identity: &Identity, name: &str| {
            let found = identity.options.iter().find(|(own, _)| own == name);
            found.map_or("not given".into(), |(_, value)| value.clone())
        };
        let mut names = earlier.options.iter().chain(&now.options).map(|(name, _)| name);
        if let Some(name) = names.find(|name| value(earlier, name) != value(now, name)) {
            let [was, is] = [earlier, now].map(|identity| value(identity, name));
            return Some(
                message!("the options have changed: " (Message::option(name, None)) " was {was}, and is {is}"),
            );
        }
        (earlier.files != now.files)
            .then(|| "the input, or a file that an option names, has changed or been touched".into())
    }
}
