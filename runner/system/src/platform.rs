//! All that differs between operating systems. This is the Unix side; a port adds its own here.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::fs::{self, File, Metadata};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, PermissionsExt};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};
use std::{env, io};

const OWNER_WRITES: u32 = 0o200;
const OTHERS_WRITE: u32 = 0o022;
const STICKY: u32 = 0o1000;

/// Prepares any process that runs stages. Call it before any other thread starts.
pub fn prepare_process() {
    // A write past a size limit is then an error like a full disk, and does not kill the process.
    // SAFETY: ignoring a signal has no precondition.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };

    // Batches come and go in blocks of a few hundred kilobytes. Left to itself glibc hands those
    // back to the kernel, and each new one costs page faults.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: mallopt only sets thresholds, and no other thread runs yet.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 32 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 64 << 20);
        libc::mallopt(libc::M_TOP_PAD, 16 << 20);
        // Otherwise every large allocation first merges all small blocks that were freed.
        libc::mallopt(libc::M_MXFAST, 0);
    }
}

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// From now on Ctrl-C and SIGTERM only make [`interrupted`] true.
pub fn catch_interrupts() {
    extern "C" fn on_signal(_: libc::c_int) {
        INTERRUPTED.store(true, Ordering::Relaxed);
    }
    for signal in [libc::SIGINT, libc::SIGTERM] {
        // SAFETY: the handler only stores to an atomic.
        unsafe { libc::signal(signal, on_signal as *const () as libc::sighandler_t) };
    }
}

/// Whether a signal has come since [`catch_interrupts`].
pub fn interrupted() -> bool {
    INTERRUPTED.load(Ordering::Relaxed)
}

/// A command that starts this binary again, out of reach of the terminal's Ctrl-C.
pub fn this_program() -> io::Result<Command> {
    let mut path = env::current_exe()?;
    if !path.exists() {
        // On Linux the running binary can still be started after an upgrade has replaced its file.
        path = PathBuf::from("/proc/self/exe");
    }
    let mut command = Command::new(path);
    command.process_group(0);
    Ok(command)
}

/// Kills a process that [`this_program`] started and that has not been waited for, with any that
/// it started.
pub fn kill_group(id: u32) {
    // SAFETY: kill has no precondition.
    unsafe { libc::kill(-(id as libc::pid_t), libc::SIGKILL) };
}

/// Takes standard input and output for this process's own use. Whatever else reads or prints then
/// meets an empty input and standard error.
pub fn take_standard_streams() -> io::Result<(File, File)> {
    let input = io::stdin().as_fd().try_clone_to_owned()?;
    let output = io::stdout().as_fd().try_clone_to_owned()?;
    let nothing = File::open("/dev/null")?;

    let redirections = [
        (nothing.as_raw_fd(), libc::STDIN_FILENO),
        (libc::STDERR_FILENO, libc::STDOUT_FILENO),
    ];
    for (target, stream) in redirections {
        // SAFETY: both descriptors are open, and nothing has used the standard streams yet.
        if unsafe { libc::dup2(target, stream) } < 0 {
            return Err(io::Error::last_os_error());
        }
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

/// Reads without moving the file's position, so that threads can share the file.
pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    file.read_at(buffer, offset)
}

/// The device and the inode: what tells one file from another, whatever its name.
pub type FileId = (u64, u64);

pub fn file_id(metadata: &Metadata) -> FileId {
    (metadata.dev(), metadata.ino())
}

/// When a file last changed in any way. Unlike its modification time, no program can set this.
pub fn change_time(metadata: &Metadata) -> SystemTime {
    let seconds = metadata.ctime().max(0) as u64;
    SystemTime::UNIX_EPOCH + Duration::new(seconds, metadata.ctime_nsec() as u32)
}

/// What differs after each restart of the machine, where the system tells.
pub fn boot_id() -> Option<&'static str> {
    static ID: LazyLock<Option<String>> =
        LazyLock::new(|| fs::read_to_string("/proc/sys/kernel/random/boot_id").ok());
    ID.as_deref()
}

/// Swaps two folders in one step. It fails where the system or the file system cannot.
pub fn exchange(first: &Path, second: &Path) -> io::Result<()> {
    let first = CString::new(first.as_os_str().as_bytes())?;
    let second = CString::new(second.as_os_str().as_bytes())?;

    // SAFETY: both are C strings that outlive the call.
    #[cfg(target_os = "linux")]
    let status = unsafe {
        libc::renameat2(
            libc::AT_FDCWD,
            first.as_ptr(),
            libc::AT_FDCWD,
            second.as_ptr(),
            libc::RENAME_EXCHANGE,
        )
    };
    // SAFETY: both are C strings that outlive the call.
    #[cfg(target_os = "macos")]
    let status = unsafe { libc::renamex_np(first.as_ptr(), second.as_ptr(), libc::RENAME_SWAP) };

    if status != 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(())
}

/// The permissions of an ordinary new file, before the umask.
pub fn ordinary_permissions() -> fs::Permissions {
    fs::Permissions::from_mode(0o666)
}

/// A folder for this user's unpacked libraries, which no other user can write to or replace.
pub fn private_folder() -> io::Result<PathBuf> {
    // SAFETY: geteuid has no precondition.
    let user = unsafe { libc::geteuid() };
    let candidates = [
        absolute_path_in("XDG_CACHE_HOME").map(|cache| cache.join("taxiway")),
        absolute_path_in("HOME").map(|home| home.join(".cache/taxiway")),
        Some(env::temp_dir().join(format!("taxiway-{user}"))),
    ];
    for candidate in candidates.into_iter().flatten() {
        if let Ok(folder) = create_for_owner(&candidate)
            && is_private(&folder, user)
        {
            return Ok(folder);
        }
    }
    Err(io::Error::other("no folder is private to this user"))
}

fn absolute_path_in(variable: &str) -> Option<PathBuf> {
    let path = PathBuf::from(env::var_os(variable)?);
    path.is_absolute().then_some(path)
}

fn create_for_owner(folder: &Path) -> io::Result<PathBuf> {
    let mut builder = fs::DirBuilder::new();
    builder.recursive(true).mode(0o700).create(folder)?;
    folder.canonicalize()
}

fn is_private(folder: &Path, user: u32) -> bool {
    let Ok(own) = folder.metadata() else {
        return false;
    };
    if own.uid() != user || own.mode() & OTHERS_WRITE != 0 {
        return false;
    }
    // The mode does not show a read-only file system.
    let is_writable = own.mode() & OWNER_WRITES != 0 && tempfile::tempfile_in(folder).is_ok();
    is_writable
        && folder
            .ancestors()
            .all(|above| keeps_others_out(above, user))
}

/// Whether no other user can move or replace what is in this folder.
fn keeps_others_out(folder: &Path, user: u32) -> bool {
    let Ok(metadata) = folder.metadata() else {
        return false;
    };
    let is_trusted_owner = metadata.uid() == 0 || metadata.uid() == user;
    // In a sticky folder such as /tmp, others may write but cannot move what is ours.
    let is_guarded = metadata.mode() & OTHERS_WRITE == 0 || metadata.mode() & STICKY != 0;
    is_trusted_owner && is_guarded
}

/// The machine's memory, or its container's if that is less.
pub fn total_memory() -> u64 {
    // SAFETY: sysconf has no precondition.
    let pages = unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) };
    // SAFETY: as above.
    let page_size = unsafe { libc::sysconf(libc::_SC_PAGESIZE) };
    let physical = pages as u64 * page_size as u64;

    // The file is missing outside a container, and says "max" where there is no limit.
    let limit = fs::read_to_string("/sys/fs/cgroup/memory.max").unwrap_or_default();
    physical.min(limit.trim().parse().unwrap_or(u64::MAX))
}

/// The name that this machine gives itself.
pub fn host_name() -> String {
    let mut name = [0_u8; 256];
    // SAFETY: the buffer is longer than the length given, so it always ends in a NUL.
    unsafe { libc::gethostname(name.as_mut_ptr().cast(), name.len() - 1) };
    match CStr::from_bytes_until_nul(&name) {
        Ok(name) => name.to_string_lossy().into_owned(),
        Err(_) => "localhost".into(),
    }
}
