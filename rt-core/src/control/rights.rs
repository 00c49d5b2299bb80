//! Who may watch a controller, and who may operate it. The kernel says who is at the other end of the socket.

use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;

use fieldloop_blocks::text::{Problem, excerpt};
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use nix::unistd::{Gid, Group, Uid, User, getegid, geteuid};

/// What a client may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Right {
    Nothing,
    Watch,
    Operate,
}

/// The groups that may use a controller. Its own user and root may always operate it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Groups {
    watch: Option<Gid>,
    /// If there is none, the controller's own.
    operate: Option<Gid>,
}

/// Who a client is.
#[derive(Clone, Debug)]
pub(super) struct Peer {
    pub(super) user: String,
    pub(super) right: Right,
}

fn find(name: &str) -> Result<Gid, Problem> {
    let found = name.parse().ok().map(Gid::from_raw).or_else(|| Some(Group::from_name(name).ok()??.gid));
    found.ok_or_else(|| {
        Problem::new(format!("there is no group `{}`", excerpt(name)), "create it with groupadd, or give a number")
    })
}

/// The groups that the process at the other end had beside its own when it connected.
#[expect(unsafe_code, reason = "nix does not have this option")]
fn further_groups(stream: &UnixStream) -> Vec<Gid> {
    /// The kernel's limit.
    const MOST: usize = 65_536;
    let mut groups: Vec<libc::gid_t> = vec![0; MOST];
    let mut octets = size_of_val(groups.as_slice()) as libc::socklen_t;
    // SAFETY: The kernel writes at most `octets` octets of integers into `groups`, which has that many, and then one
    // integer into `octets`.
    let failed = unsafe {
        libc::getsockopt(
            stream.as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_PEERGROUPS,
            groups.as_mut_ptr().cast(),
            &raw mut octets,
        )
    } != 0;
    groups.truncate(if failed { 0 } else { octets as usize / size_of::<libc::gid_t>() });
    groups.into_iter().map(Gid::from_raw).collect()
}

impl Groups {
    /// The groups with these names or numbers.
    pub fn new(watch: Option<&str>, operate: Option<&str>) -> Result<Self, Problem> {
        Ok(Self { watch: watch.map(find).transpose()?, operate: operate.map(find).transpose()? })
    }

    /// The socket's permissions. A file has only one group, so with others the check is left to [`Groups::peer`].
    pub(super) fn mode(self) -> u32 {
        if self.watch.is_some() || self.operate.is_some() { 0o666 } else { 0o660 }
    }

    fn right(self, user: Uid, groups: &[Gid]) -> Right {
        match () {
            () if user.is_root() || user == geteuid() || groups.contains(&self.operate.unwrap_or_else(getegid)) => {
                Right::Operate
            }
            () if self.watch.is_some_and(|watch| groups.contains(&watch)) => Right::Watch,
            () => Right::Nothing,
        }
    }

    pub(super) fn peer(self, stream: &UnixStream) -> Option<Peer> {
        let credentials = getsockopt(stream, PeerCredentials).ok()?;
        let (uid, gid) = (Uid::from_raw(credentials.uid()), Gid::from_raw(credentials.gid()));
        let groups = [vec![gid], further_groups(stream)].concat();
        let user = User::from_uid(uid).ok().flatten().map_or_else(|| format!("uid {uid}"), |user| user.name);
        Some(Peer { user, right: self.right(uid, &groups) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_group_has_its_right_and_strangers_have_none() {
        let (groups, stranger) = (Groups::new(Some("61001"), Some("61002")).unwrap(), Uid::from_raw(61_000));
        let right = |user, ids: &[u32]| groups.right(user, &ids.iter().copied().map(Gid::from_raw).collect::<Vec<_>>());
        assert_eq!(right(stranger, &[61_000]), Right::Nothing);
        assert_eq!(right(stranger, &[61_000, 61_001]), Right::Watch);
        assert_eq!(right(stranger, &[61_001, 61_002]), Right::Operate);
        assert_eq!([right(geteuid(), &[]), right(Uid::from_raw(0), &[])], [Right::Operate; 2]);
        assert!(Groups::new(Some("no such group"), None).is_err());
    }
}
