//! Which inputs can have a bearing on which variables, be it through a formula or through a condition.
//!
//! No other input can spoil a value's status. Which of these do is for the machine to tell, when one is not Good.

/// A symbol, or a stretch of code that runs on some condition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Node(usize);

#[derive(Debug, Default)]
pub(super) struct Influence {
    /// For each node, those that it bears on.
    dependents: Vec<Vec<Node>>,
    /// What has been read since the last [`Influence::absorb`].
    read: Vec<Node>,
    /// The condition under which the present code runs.
    pub(super) context: Option<Node>,
    /// Stands for all that is read from other blocks.
    pub(super) remote: Option<Node>,
}

impl Influence {
    pub(super) fn node(&mut self) -> Node {
        self.dependents.push(Vec::new());
        Node(self.dependents.len() - 1)
    }

    pub(super) fn read(&mut self, source: Node) {
        self.read.push(source);
    }

    pub(super) fn read_remote(&mut self) {
        let remote = self.remote.unwrap_or_else(|| self.node());
        self.read.push(*self.remote.insert(remote));
    }

    /// Makes `dependent` depend on the context and on all that has been read.
    pub(super) fn absorb(&mut self, dependent: Node) {
        self.read.drain(..).chain(self.context).for_each(|source| self.dependents[source.0].push(dependent));
    }

    /// Makes the code that follows depend on them, and returns the node that stands for it.
    pub(super) fn branch(&mut self) -> Node {
        let branch = self.node();
        self.absorb(branch);
        *self.context.insert(branch)
    }

    pub(super) fn forget_reads(&mut self) {
        self.read.clear();
    }

    /// A function that gives, for a node, one bit for each of `sources` that bears on it.
    pub(super) fn reach(&self, sources: impl Iterator<Item = Option<Node>>) -> impl Fn(Node) -> u32 {
        let mut masks = vec![0; self.dependents.len()];
        for (bit, source) in (0..u32::BITS).zip(sources) {
            let mut open = Vec::from_iter(source);
            while let Some(Node(node)) = open.pop() {
                if masks[node] >> bit & 1 == 0 {
                    masks[node] |= 1 << bit;
                    open.extend(&self.dependents[node]);
                }
            }
        }
        move |node| masks[node.0]
    }
}
