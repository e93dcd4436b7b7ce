//! The budget of an evaluation, and the ways in which one ends early.

/// A step takes some tens of nanoseconds.
const BASE_STEPS: u64 = 2_000_000;
const STEPS_PER_ITEM: u64 = 1_000;
const BYTES_PER_STEP: usize = 16;
const MEMORY: usize = 64 << 20;
const GLANCE_STEPS: u64 = 100_000;
const GLANCE_MEMORY: usize = 2 << 20;

/// How much work may be done.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Effort {
    /// A few milliseconds, which is enough for most runs. What overruns it is to be tried again in full.
    Small,
    Full,
}

#[derive(Debug)]
pub(crate) enum Halt {
    /// The answer hangs on a value that is known only after apply.
    Unknown,
    Fault(Box<Fault>),
    /// It is this error, unless such a value decides otherwise.
    UnknownOrFault(Box<Fault>),
    /// With what ran out.
    Overrun(&'static str),
}

/// Its words come from this crate and from the expression's own text, never from a value.
#[derive(Debug)]
pub(crate) struct Fault {
    pub(crate) what: String,
    /// An offset into the expression.
    pub(crate) at: Option<u32>,
}

pub(crate) type Step<T> = Result<T, Halt>;

impl Halt {
    pub(crate) fn fault(what: impl Into<String>) -> Self {
        Self::Fault(Box::new(Fault { what: what.into(), at: None }))
    }
}

/// What is left of a budget.
#[derive(Clone, Copy)]
pub(crate) struct Meter {
    pub(crate) steps: u64,
    /// For the values that the expression makes.
    pub(crate) memory: usize,
    /// For the parts of the facts that have been opened. All expressions share them.
    pub(crate) shared_memory: usize,
}

impl Meter {
    /// One rule's, for facts that have this many bytes, and this many changes and findings.
    pub(crate) fn new(effort: Effort, bytes: usize, items: usize) -> Self {
        match effort {
            Effort::Small => Self { steps: GLANCE_STEPS, memory: GLANCE_MEMORY, shared_memory: GLANCE_MEMORY },
            Effort::Full => Self {
                steps: BASE_STEPS + STEPS_PER_ITEM * items as u64 + bytes as u64 / 2,
                memory: MEMORY,
                shared_memory: MEMORY + 4 * bytes,
            },
        }
    }

    pub(crate) fn spend(&mut self, steps: usize) -> Step<()> {
        self.steps = self.steps.checked_sub(steps as u64).ok_or(Halt::Overrun("steps"))?;
        Ok(())
    }

    pub(crate) fn read(&mut self, bytes: usize) -> Step<()> {
        self.spend(bytes / BYTES_PER_STEP)
    }

    /// Before the bytes are taken.
    pub(crate) fn allocate(&mut self, bytes: usize) -> Step<()> {
        self.memory = self.memory.checked_sub(bytes).ok_or(Halt::Overrun("memory"))?;
        self.read(bytes)
    }

    pub(crate) fn allocate_values(&mut self, count: usize) -> Step<()> {
        self.allocate(count.saturating_mul(32))
    }

    pub(crate) fn allocate_shared(&mut self, bytes: usize) -> Step<()> {
        self.shared_memory = self.shared_memory.checked_sub(bytes).ok_or(Halt::Overrun("memory"))?;
        Ok(())
    }
}
