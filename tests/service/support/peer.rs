//! Servers of the tests' own, on loopback: one that answers as it is told, and one that relays until it is cut.

use std::io::{BufRead, BufReader, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread::spawn;

/// Calls `answer` on a thread for each connection, with the path of its request. Returns the URL.
pub fn answering(answer: impl Fn(&str, &mut TcpStream) + Send + Sync + 'static) -> String {
    let (listener, answer) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(answer));
    let url = format!("http://{}", listener.local_addr().unwrap());
    spawn(move || {
        for mut connection in listener.incoming().flatten() {
            let answer = Arc::clone(&answer);
            spawn(move || {
                let lines = BufReader::new(&connection).lines().map_while(Result::ok);
                let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
                answer(
                    head.first().and_then(|line| line.split(' ').nth(1)).unwrap_or_default(),
                    &mut connection,
                );
            });
        }
    });
    url
}

/// Stands between two programs, as a network or a proxy does.
pub struct Relay {
    pub url: String,
    state: Arc<Mutex<State>>,
}

struct State {
    /// The URL to relay to, or else the status to answer with.
    target: Result<String, &'static str>,
    open: Vec<TcpStream>,
    refused: usize,
}

impl Relay {
    pub fn to(target: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let state = Arc::new(Mutex::new(State { target: Ok(target.into()), open: Vec::new(), refused: 0 }));
        let relay =
            Self { url: format!("http://{}", listener.local_addr().unwrap()), state: Arc::clone(&state) };
        spawn(move || listener.incoming().flatten().for_each(|client| state.lock().unwrap().accept(client)));
        relay
    }

    /// Breaks every connection, and answers new ones with `status`.
    pub fn cut(&self, status: &'static str) {
        let mut state = self.state.lock().unwrap();
        state.target = Err(status);
        state.open.drain(..).for_each(|connection| drop(connection.shutdown(Shutdown::Both)));
    }

    pub fn mend(&self, target: &str) {
        self.state.lock().unwrap().target = Ok(target.into());
    }

    pub fn refused(&self) -> usize {
        self.state.lock().unwrap().refused
    }
}

impl State {
    fn accept(&mut self, mut client: TcpStream) {
        match &self.target {
            Ok(url) => {
                let Ok(server) = TcpStream::connect(url.trim_start_matches("http://")) else { return };
                for (from, to) in [(&client, &server), (&server, &client)] {
                    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                    spawn(move || drop((std::io::copy(&mut from, &mut to), to.shutdown(Shutdown::Write))));
                }
                self.open.push(client);
            }
            &Err(status) => {
                self.refused += 1;
                spawn(move || {
                    BufReader::new(&client).lines().map_while(Result::ok).find(String::is_empty);
                    let _gone =
                        write!(client, "HTTP/1.1 {status}\r\ncontent-length: 0\r\nconnection: close\r\n\r\n");
                    let _gone = std::io::copy(&mut client, &mut std::io::sink());
                });
            }
        }
    }
}
