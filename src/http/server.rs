//! Accepting connections. `axum::serve` has no bound on them, and no timeout for a request's head or for a
//! client that stops reading. Tower's layers see none of those, hence this loop.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio_io_timeout::TimeoutStream;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

/// How long requests in flight may take once the server is stopping.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(8);
/// How long the rest of a refused upload is read and dropped.
const LINGER: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    /// Further ones wait in the system's queue.
    pub(crate) connections: usize,
    /// For a request's head. It also ends idle connections.
    pub(crate) head_timeout: Duration,
    /// For the client to take more of an answer.
    pub(crate) write_timeout: Duration,
}

/// Serves until `shutdown`, then lets requests in flight finish.
pub(crate) async fn serve(
    listener: TcpListener,
    router: Router,
    limits: Limits,
    shutdown: CancellationToken,
) {
    let connections = TaskTracker::new();
    let places = Arc::new(Semaphore::new(limits.connections));
    let accept = async || (Arc::clone(&places).acquire_owned().await, listener.accept().await);
    while let Some((place, accepted)) = shutdown.run_until_cancelled(accept()).await {
        match accepted {
            Ok((stream, _)) => {
                let conversation = converse(stream, router.clone(), limits, shutdown.clone());
                connections.spawn(async move {
                    conversation.await;
                    drop(place);
                });
            }
            Err(error) => {
                // Most often out of file descriptors, which only time can mend.
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(200)).await;
            }
        }
    }
    drop(listener);
    connections.close();
    if tokio::time::timeout(DRAIN_TIMEOUT, connections.wait()).await.is_err() {
        tracing::warn!(connections = connections.len(), "cutting off requests in flight");
    }
}

async fn converse(mut stream: TcpStream, router: Router, limits: Limits, shutdown: CancellationToken) {
    let _only_slower_without = stream.set_nodelay(true);
    let outcome = {
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(limits.head_timeout);
        let mut timed = TimeoutStream::new(&mut stream);
        timed.set_write_timeout(Some(limits.write_timeout));
        let mut connection = std::pin::pin!(
            builder.serve_connection(TokioIo::new(Box::pin(timed)), TowerToHyperService::new(router))
        );
        match shutdown.run_until_cancelled(connection.as_mut()).await {
            Some(outcome) => outcome,
            None => {
                connection.as_mut().graceful_shutdown();
                connection.await
            }
        }
    };
    if let Err(error) = outcome {
        tracing::debug!(%error, "a connection broke");
    }
    // Closing with unread data resets the connection, and the client would never see why it was refused.
    let _closed_already = stream.shutdown().await;
    let mut sink = tokio::io::sink();
    shutdown.run_until_cancelled(tokio::time::timeout(LINGER, tokio::io::copy(&mut stream, &mut sink))).await;
}
