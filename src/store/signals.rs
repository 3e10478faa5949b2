//! Waking those who wait. Signals may be lost, so every waiter also polls.

use std::time::Duration;

use sqlx::postgres::PgListener;
use tokio::sync::broadcast;

use super::Database;

/// Apart, so that workers do not hear what only API nodes need.
const QUEUED: &str = "wavemend";
const ENDED: &str = "wavemend_ended";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Signal {
    /// A job is waiting to be claimed.
    Queued,
    /// The job with this id has ended, or is gone.
    Ended(String),
}

/// The signals that a node wants from the others.
#[derive(Clone, Copy)]
pub(crate) struct Interest {
    pub(crate) queued: bool,
    pub(crate) ended: bool,
}

impl Database {
    pub(crate) fn subscribe(&self) -> broadcast::Receiver<Signal> {
        self.signals.subscribe()
    }

    pub(super) async fn announce(&self, signal: Signal) {
        if !self.is_shared() {
            let _nobody_listens = self.signals.send(signal);
            return;
        }
        let (channel, payload) = match &signal {
            Signal::Queued => (QUEUED, ""),
            Signal::Ended(id) => (ENDED, id.as_str()),
        };
        let notify = sqlx::query("SELECT 1 FROM pg_notify($1, $2)").bind(channel).bind(payload);
        if let Err(error) = notify.execute(&self.writer).await {
            tracing::debug!(%error, "a signal was lost");
        }
    }

    /// Passes the signals of every node on PostgreSQL to this node's subscribers, for ever.
    pub(crate) async fn relay_signals(self, interest: Interest) {
        while let Some(url) = &self.url {
            let Err(error) = self.listen(url, interest).await;
            tracing::warn!(%error, "not listening to the database; polling instead");
            tokio::time::sleep(Duration::from_secs(2)).await;
        }
    }

    async fn listen(&self, url: &str, interest: Interest) -> sqlx::Result<std::convert::Infallible> {
        let mut listener = PgListener::connect(url).await?;
        let channels = [interest.queued.then_some(QUEUED), interest.ended.then_some(ENDED)];
        listener.listen_all(channels.into_iter().flatten()).await?;
        loop {
            let heard = listener.recv().await?;
            let signal =
                if heard.channel() == ENDED { Signal::Ended(heard.payload().into()) } else { Signal::Queued };
            let _nobody_listens = self.signals.send(signal);
        }
    }
}
