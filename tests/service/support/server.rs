//! The real binary, on a loopback port of its own.

use std::fs::File;
use std::ops::Deref;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus};

use tempfile::TempDir;

use super::{Client, eventually};

/// The binary, with none of the developer's own settings.
pub fn wavemend() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_wavemend"));
    command.env_clear().env("WAVEMEND_NETWORKS", "/nonexistent");
    command
}

/// Killed when dropped. It can be used as its own [`Client`].
pub struct Server {
    folder: TempDir,
    flags: Vec<String>,
    variables: Vec<(String, String)>,
    process: Option<Child>,
    client: Client,
}

impl Server {
    pub fn start() -> Self {
        Self::with(&[])
    }

    pub fn with(flags: &[&str]) -> Self {
        Self::configured(flags, &[])
    }

    pub fn configured(flags: &[&str], variables: &[(&str, &str)]) -> Self {
        let mut server = Self {
            folder: tempfile::tempdir().unwrap(),
            flags: flags.iter().map(ToString::to_string).collect(),
            variables: variables.iter().map(|&(name, value)| (name.into(), value.into())).collect(),
            process: None,
            client: Client::default(),
        };
        server.restart();
        server
    }

    /// Kills the process if it runs, and starts another on the same data.
    pub fn restart(&mut self) {
        self.kill();
        let log = File::create(self.folder.path().join("log")).unwrap();
        let mut command = self.command();
        command.args(["serve", "--listen", "127.0.0.1:0"]).args(&self.flags).stderr(log);
        self.process = Some(command.spawn().unwrap());
        self.client.url = eventually("the server listens", || {
            let log = self.log();
            assert!(self.process.as_mut()?.try_wait().unwrap().is_none(), "the server stopped: {log}");
            let (_, rest) = log.split_once("listening on http://127.0.0.1:")?;
            Some(format!("http://127.0.0.1:{}", rest.split_once(|c: char| !c.is_ascii_digit())?.0))
        });
    }

    /// The binary, set to this server's data.
    pub fn command(&self) -> Command {
        let mut command = wavemend();
        command.env("WAVEMEND_DATA_DIR", self.data_dir()).envs(self.variables.iter().cloned());
        command
    }

    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().unwrap();
            process.wait().unwrap();
        }
    }

    /// Sends a signal, such as `STOP`.
    pub fn signal(&self, name: &str) {
        let id = self.process.as_ref().unwrap().id();
        assert!(Command::new("sh").args(["-c", &format!("kill -{name} {id}")]).status().unwrap().success());
    }

    pub fn terminate(&mut self) -> ExitStatus {
        self.signal("TERM");
        self.process.take().unwrap().wait().unwrap()
    }

    pub fn data_dir(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    /// The files under `folder` of the data folder, at any depth, but for the storage's mark.
    pub fn files_in(&self, folder: &str) -> Vec<PathBuf> {
        let (mut folders, mut files) = (vec![self.data_dir().join(folder)], Vec::new());
        while let Some(folder) = folders.pop() {
            for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
                if path.is_dir() { folders.push(path) } else { files.push(path) }
            }
        }
        files.retain(|path| !path.parent().is_some_and(|folder| folder.ends_with("blobs/v1")));
        files
    }

    /// Creates an API key with the given flags, and returns a client that has it.
    pub fn client_with_key(&self, flags: &[&str]) -> Client {
        let created = self.command().args(["keys", "create", "test"]).args(flags).output().unwrap();
        assert!(created.status.success(), "{}", String::from_utf8_lossy(&created.stderr));
        Client {
            url: self.url.clone(),
            key: Some(String::from_utf8(created.stdout).unwrap().trim().to_owned()),
        }
    }

    /// What the present process has logged.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.folder.path().join("log")).unwrap()).into_owned()
    }
}

impl Deref for Server {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let notable: Vec<_> = log.lines().filter(|line| !line.contains("answered")).collect();
            eprintln!("the server's log ends:\n{}", notable[notable.len().saturating_sub(20)..].join("\n"));
        }
    }
}
