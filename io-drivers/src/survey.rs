//! What a machine has that could be an H1 interface, and what each still lacks. This reads `/sys` and opens no device.

use std::fs;
use std::path::{Path, PathBuf};

use fieldloop_blocks::text::{Problem, excerpt};
use nix::unistd::{AccessFlags, access};
use serde::Serialize;

use crate::{Window, tty};

const PCI_DEVICES: &str = "sys/bus/pci/devices";
/// The class of the card, and that of the shared memory that stands for it under QEMU.
const CARD_CLASSES: [&str; 2] = ["0x0c80", "0x0500"];
const SERIAL_CLASS: &str = "0x0700";
const FTDI: &str = "0403";
/// Drivers that do no DMA of their own, and so may share an IOMMU group with the card.
const HARMLESS_DRIVERS: [&str; 3] = ["vfio-pci", "pci-stub", "pcieport"];

/// Which driver a candidate is for. The names are the plant file's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Kind {
    /// A serial port, which may have a modem behind it.
    Modem,
    /// A PCI device with the card's class and BAR.
    Pcie,
}

/// Something that may be an H1 interface.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Candidate {
    /// Which driver it is for.
    pub kind: Kind,
    /// What a plant file calls it; `None` for a serial device that has no port yet.
    pub place: Option<String>,
    /// What the kernel calls it.
    pub device: String,
    /// The kernel's driver.
    pub driver: Option<String>,
    /// What keeps this user from using it.
    pub lacks: Vec<Problem>,
}

/// The candidates of the machine whose files are under `root`.
pub fn survey(root: &Path) -> Vec<Candidate> {
    let ports = names(&root.join("sys/class/tty")).filter_map(|name| serial_port(root, name));
    let pci = names(&root.join(PCI_DEVICES)).filter_map(|address| PciDevice::at(root, &address).candidate(address));
    let usb = names(&root.join("sys/bus/usb/devices")).filter_map(|name| unbound_adapter(root, name));
    let mut all: Vec<_> = ports.chain(pci).chain(usb).collect();
    all.sort_by(|one, other| (one.kind, &one.device).cmp(&(other.kind, &other.device)));
    all
}

fn names(directory: &Path) -> impl Iterator<Item = String> + use<> {
    fs::read_dir(directory).into_iter().flatten().flatten().filter_map(|entry| entry.file_name().into_string().ok())
}

fn text(file: &Path) -> String {
    file.is_file().then(|| fs::read_to_string(file).ok()).flatten().unwrap_or_default().trim().to_owned()
}

/// The last part of where a link points.
fn target(link: &Path) -> Option<String> {
    Some(excerpt(fs::read_link(link).ok()?.file_name()?.to_str()?))
}

/// What keeps this user from opening the file at `path` under `root`.
fn barrier(root: &Path, path: &str, remedy: &str) -> Option<Problem> {
    Some(match access(&root.join(path), AccessFlags::R_OK | AccessFlags::W_OK).err()? {
        nix::Error::ENOENT => Problem::new(format!("there is no /{path}"), "run this outside any container"),
        _ => Problem::new(format!("this user may not open /{path}"), remedy),
    })
}

fn serial_port(root: &Path, name: String) -> Option<Candidate> {
    let (class, node) = (root.join("sys/class/tty"), format!("dev/{name}"));
    // The 8250 driver keeps spare ports, which have type 0.
    let driver =
        target(&class.join(&name).join("device/driver")).filter(|_| text(&class.join(&name).join("type")) != "0")?;
    let console = text(&class.join("console/active")).split_whitespace().any(|console| console == name);
    let console = console.then(|| Problem::new("it is the kernel's console", "take it off the boot line"));
    let place = tty::name_by_id(root, &root.join(&node)).map_or(format!("/{node}"), |it| it.display().to_string());
    let lacks = barrier(root, &node, tty::PERMISSION).into_iter().chain(console).collect();
    Some(Candidate { kind: Kind::Modem, place: Some(place), device: name, driver: Some(driver), lacks })
}

fn portless(device: String, module: &str) -> Candidate {
    let lack = Problem::new("no driver is bound to it", format!("load one, as with `modprobe {module}`"));
    Candidate { kind: Kind::Modem, place: None, device, driver: None, lacks: vec![lack] }
}

/// An interface, such as `1-2:1.0`, of an FTDI device.
fn unbound_adapter(root: &Path, name: String) -> Option<Candidate> {
    let devices = root.join("sys/bus/usb/devices");
    let vendor = text(&devices.join(name.split_once(':')?.0).join("idVendor"));
    (vendor == FTDI && target(&devices.join(&name).join("driver")).is_none()).then(|| portless(name, "ftdi_sio"))
}

/// A place on the PCI bus, which may be empty.
pub(crate) struct PciDevice<'a> {
    root: &'a Path,
    directory: PathBuf,
}

impl<'a> PciDevice<'a> {
    pub(crate) fn at(root: &'a Path, address: &str) -> Self {
        Self { root, directory: root.join(PCI_DEVICES).join(address) }
    }

    pub(crate) fn group(&self) -> Option<String> {
        target(&self.directory.join("iommu_group"))
    }

    fn driver(&self) -> Option<String> {
        target(&self.directory.join("driver"))
    }

    fn is_of_class(&self, class: &str) -> bool {
        text(&self.directory.join("class")).starts_with(class)
    }

    fn looks_like_a_card(&self) -> bool {
        let resources = text(&self.directory.join("resource"));
        let bar = resources.lines().nth(2).unwrap_or_default().split_whitespace();
        let bounds: Vec<_> = bar.filter_map(|word| u64::from_str_radix(word.strip_prefix("0x")?, 16).ok()).collect();
        matches!(bounds[..], [first, last, _] if last.wrapping_sub(first) == Window::OCTETS as u64 - 1)
            && CARD_CLASSES.iter().any(|class| self.is_of_class(class))
    }

    fn candidate(&self, address: String) -> Option<Candidate> {
        if self.looks_like_a_card() {
            let (place, driver, lacks) = (Some(address.clone()), self.driver(), self.lacks());
            return Some(Candidate { kind: Kind::Pcie, place, device: address, driver, lacks });
        }
        (self.is_of_class(SERIAL_CLASS) && self.driver().is_none()).then(|| portless(address, "8250_pci"))
    }

    /// What keeps this user from driving it as a card, in the order in which to put it right.
    pub(crate) fn lacks(&self) -> Vec<Problem> {
        if !self.looks_like_a_card() {
            return vec![Problem::new("there is no H1 card at this address", "find it with `fieldloop h1 interfaces`")];
        }
        let (group, driver, mut lacks) = (self.group(), self.driver(), Vec::new());
        if group.is_none() {
            let remedy = "turn VT-d or AMD-Vi on in the firmware, and on Intel boot with intel_iommu=on";
            lacks.push(Problem::new("it is behind no IOMMU", remedy));
        }
        let bound = driver.as_deref() == Some("vfio-pci");
        if !bound {
            let address = self.directory.file_name().unwrap_or_default().display();
            let cause = format!("it is bound to {}, not to vfio-pci", driver.as_deref().unwrap_or("no driver"));
            lacks.push(Problem::new(cause, format!("run `driverctl set-override {address} vfio-pci` as root")));
        }
        for neighbour in names(&self.directory.join("iommu_group/devices")) {
            let other = Self::at(self.root, &neighbour);
            if let Some(driver) = other.driver().filter(|it| !HARMLESS_DRIVERS.contains(&it.as_str()))
                && other.directory != self.directory
            {
                let cause = format!("it shares its IOMMU group with {neighbour}, which {driver} drives");
                lacks.push(Problem::new(cause, "move it to another slot"));
            }
        }
        let remedy = "run as the user fieldloop, with 99-fieldloop.rules installed";
        lacks
            .extend(group.filter(|_| bound).and_then(|group| barrier(self.root, &format!("dev/vfio/{group}"), remedy)));
        lacks
    }
}
