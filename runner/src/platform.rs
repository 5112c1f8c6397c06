//! All that differs between operating systems. This is the Unix side; a port adds its own here.
#![allow(unsafe_code)]

use std::ffi::CString;
use std::fs::{self, File, Metadata};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, PermissionsExt};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

/// Prepares any taxiway process.
pub fn start() {
    // SAFETY: ignoring a signal has no precondition. A write past a size limit is then an error like a full disk.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
    // Batches come and go in blocks of a few hundred kilobytes. Left to itself glibc hands those back
    // to the kernel, and each new one costs page faults.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: mallopt only sets thresholds, and no other thread runs yet.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 32 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 64 << 20);
        libc::mallopt(libc::M_TOP_PAD, 16 << 20);
    }
}

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// From now on Ctrl-C and SIGTERM only make [`interrupted`] true.
pub fn catch_interrupts() {
    extern "C" fn note(_: libc::c_int) {
        INTERRUPTED.store(true, Ordering::Relaxed);
    }
    for signal in [libc::SIGINT, libc::SIGTERM] {
        // SAFETY: the handler only stores to an atomic.
        unsafe { libc::signal(signal, note as *const () as libc::sighandler_t) };
    }
}

pub fn interrupted() -> bool {
    INTERRUPTED.load(Ordering::Relaxed)
}

/// A command that starts this binary again, out of reach of the terminal's Ctrl-C.
pub fn this_program() -> io::Result<Command> {
    // On Linux the running binary can still be started after an upgrade has replaced its file.
    let path = std::env::current_exe()?;
    let mut command = Command::new(if path.exists() {
        &path
    } else {
        Path::new("/proc/self/exe")
    });
    command.process_group(0);
    Ok(command)
}

/// Kills a process that [`this_program`] started and that has not been waited for, with any that it started.
pub fn kill_group(id: u32) {
    // SAFETY: kill has no precondition.
    unsafe { libc::kill(-(id as libc::pid_t), libc::SIGKILL) };
}

/// Takes standard input and output for this process's own use. Whatever else reads or prints then
/// meets an empty input and standard error.
pub fn take_standard_streams() -> io::Result<(File, File)> {
    let (input, output) = (
        io::stdin().as_fd().try_clone_to_owned()?,
        io::stdout().as_fd().try_clone_to_owned()?,
    );
    let nothing = File::open("/dev/null")?;
    // SAFETY: all four descriptors are open, and nothing has used the standard streams yet.
    if unsafe {
        libc::dup2(std::os::fd::AsRawFd::as_raw_fd(&nothing), 0) < 0 || libc::dup2(2, 1) < 0
    } {
        return Err(io::Error::last_os_error());
    }
    Ok((input.into(), output.into()))
}

/// Sends on what a stage in C has printed, which its library holds back when it writes to a pipe.
pub fn flush_c_streams() {
    // SAFETY: a null stream means all of them.
    unsafe { libc::fflush(std::ptr::null_mut()) };
}

/// How a process ended, to follow "it".
pub fn describe_exit(status: ExitStatus) -> String {
    match status.signal() {
        Some(libc::SIGSEGV) => "crashed with a segmentation fault (signal SIGSEGV)".into(),
        Some(libc::SIGABRT) => "aborted (signal SIGABRT)".into(),
        Some(libc::SIGKILL) => "was killed (signal SIGKILL), perhaps for want of memory".into(),
        Some(signal) => format!("crashed with signal {signal}"),
        None => format!("exited with status {}", status.code().unwrap_or(-1)),
    }
}

pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    file.read_at(buffer, offset)
}

/// What tells one file from another, whatever its name.
pub fn file_id(metadata: &Metadata) -> (u64, u64) {
    (metadata.dev(), metadata.ino())
}

/// When a file last changed in any way. Unlike its modification time, no program can set this.
pub fn change_time(metadata: &Metadata) -> SystemTime {
    SystemTime::UNIX_EPOCH
        + Duration::new(metadata.ctime().max(0) as u64, metadata.ctime_nsec() as u32)
}

/// What differs after each restart of the machine, where the system tells.
pub fn boot_id() -> Option<&'static str> {
    static ID: LazyLock<Option<String>> =
        LazyLock::new(|| fs::read_to_string("/proc/sys/kernel/random/boot_id").ok());
    ID.as_deref()
}

/// Swaps two folders in one step. It fails where the system or the file system cannot.
pub fn exchange(a: &Path, b: &Path) -> io::Result<()> {
    let (a, b) = (
        CString::new(a.as_os_str().as_bytes())?,
        CString::new(b.as_os_str().as_bytes())?,
    );
    // SAFETY: both are C strings that outlive the call.
    #[cfg(target_os = "linux")]
    let status = unsafe {
        libc::renameat2(
            libc::AT_FDCWD,
            a.as_ptr(),
            libc::AT_FDCWD,
            b.as_ptr(),
            libc::RENAME_EXCHANGE,
        )
    };
    // SAFETY: both are C strings that outlive the call.
    #[cfg(target_os = "macos")]
    let status = unsafe { libc::renamex_np(a.as_ptr(), b.as_ptr(), libc::RENAME_SWAP) };
    if status == 0 {
        Ok(())
    } else {
        Err(io::Error::last_os_error())
    }
}

/// The permissions of an ordinary new file, before the umask.
pub fn ordinary_permissions() -> fs::Permissions {
    fs::Permissions::from_mode(0o666)
}

/// A folder for this user's unpacked libraries, which no other user can write to or replace.
pub fn private_folder() -> io::Result<PathBuf> {
    // SAFETY: geteuid has no precondition.
    let user = unsafe { libc::geteuid() };
    let variable = |name| {
        std::env::var_os(name)
            .map(PathBuf::from)
            .filter(|path| path.is_absolute())
    };
    let candidates = [
        variable("XDG_CACHE_HOME").map(|cache| cache.join("taxiway")),
        variable("HOME").map(|home| home.join(".cache/taxiway")),
        Some(std::env::temp_dir().join(format!("taxiway-{user}"))),
    ];
    let usable = |folder: PathBuf| {
        fs::DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&folder)
            .ok()?;
        let folder = folder.canonicalize().ok()?;
        let own = folder
            .metadata()
            .ok()
            .filter(|own| own.uid() == user && own.mode() & 0o022 == 0)?;
        // In a sticky folder such as /tmp, others may write but cannot move what is ours.
        let guarded = |parent: Metadata| {
            [0, user].contains(&parent.uid())
                && (parent.mode() & 0o022 == 0 || parent.mode() & 0o1000 != 0)
        };
        let writable = own.mode() & 0o200 != 0 && tempfile::tempfile_in(&folder).is_ok();
        (writable
            && folder
                .ancestors()
                .all(|parent| parent.metadata().is_ok_and(guarded)))
        .then_some(folder)
    };
    candidates
        .into_iter()
        .flatten()
        .find_map(usable)
        .ok_or_else(|| io::Error::other("no folder is private to this user"))
}

/// The machine's memory, or its container's if that is less.
pub fn total_memory() -> u64 {
    // SAFETY: sysconf has no precondition.
    let physical = unsafe {
        libc::sysconf(libc::_SC_PHYS_PAGES) as u64 * libc::sysconf(libc::_SC_PAGESIZE) as u64
    };
    let limit = fs::read_to_string("/sys/fs/cgroup/memory.max")
        .ok()
        .and_then(|text| text.trim().parse().ok());
    physical.min(limit.unwrap_or(u64::MAX))
}

/// The name that this machine gives itself.
#[cfg(feature = "cluster")]
pub fn host_name() -> String {
    let mut name = [0_u8; 256];
    // SAFETY: the buffer is longer than the length given, so it always ends in a NUL.
    unsafe { libc::gethostname(name.as_mut_ptr().cast(), name.len() - 1) };
    std::ffi::CStr::from_bytes_until_nul(&name).map_or("localhost".into(), |name| {
        name.to_string_lossy().into_owned()
    })
}
