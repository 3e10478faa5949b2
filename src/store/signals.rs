//! Waking those who wait. Signals may be lost, so every waiter also polls.

use std::time::Duration;

use sqlx::postgres::PgListener;
use tokio::sync::broadcast;

use super::Database;
use super::database::Dialect;

const CHANNEL: &str = "wavemend";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Signal {
    /// A job is waiting to be claimed.
    Queued,
    /// The job with this id has changed.
    Changed(String),
}

impl Database {
    pub(crate) fn subscribe(&self) -> broadcast::Receiver<Signal> {
        self.signals.subscribe()
    }

    pub(super) async fn announce(&self, signal: Signal) {
        if self.dialect == Dialect::Sqlite {
            let _nobody_listens = self.signals.send(signal);
            return;
        }
        let payload = match &signal {
            Signal::Queued => "",
            Signal::Changed(id) => id,
        };
        let notify = sqlx::query("SELECT 1 FROM pg_notify($1, $2)").bind(CHANNEL).bind(payload);
        if let Err(error) = notify.execute(&self.writer).await {
            tracing::debug!(%error, "a signal was lost");
        }
    }

    /// Passes the signals of every node on PostgreSQL at `url` to this node's subscribers, for ever.
    pub(crate) async fn relay_signals(self, url: String) {
        loop {
            let Err(error) = self.listen(&url).await;
            tracing::warn!(%error, "not listening to the database; polling instead");
            tokio::time::sleep(Duration::from_secs(2)).await;
        }
    }

    async fn listen(&self, url: &str) -> sqlx::Result<std::convert::Infallible> {
        let mut listener = PgListener::connect(url).await?;
        listener.listen(CHANNEL).await?;
        loop {
            let signal = match listener.recv().await?.payload() {
                "" => Signal::Queued,
                id => Signal::Changed(id.to_owned()),
            };
            let _nobody_listens = self.signals.send(signal);
        }
    }
}
