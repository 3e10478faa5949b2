//! Accepting connections. `axum::serve` has no timeout for a request's head, hence this loop.

use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

/// How long requests in flight may take once the server is stopping.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(8);
/// How long the rest of a refused upload is read and dropped.
const LINGER: Duration = Duration::from_secs(2);

/// Serves until `shutdown`, then lets requests in flight finish.
pub(crate) async fn serve(
    listener: TcpListener,
    router: Router,
    head_timeout: Duration,
    shutdown: CancellationToken,
) {
    let connections = TaskTracker::new();
    while let Some(accepted) = shutdown.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((stream, _)) => {
                drop(connections.spawn(converse(stream, router.clone(), head_timeout, shutdown.clone())))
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

async fn converse(
    mut stream: TcpStream,
    router: Router,
    head_timeout: Duration,
    shutdown: CancellationToken,
) {
    let _only_slower_without = stream.set_nodelay(true);
    let outcome = {
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(head_timeout);
        let mut connection = std::pin::pin!(
            builder.serve_connection(TokioIo::new(&mut stream), TowerToHyperService::new(router))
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
