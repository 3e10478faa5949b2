//! One suite for both back ends. The half on PostgreSQL and S3 is ignored unless asked for: see `.ci/servers`.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use futures_util::TryStreamExt;
use futures_util::future::{join_all, try_join_all};
use object_store::aws::AmazonS3Builder;
use serde_json::json;
use tempfile::TempDir;

use super::*;
use crate::media::AudioInfo;

const LEASE: Duration = Duration::from_secs(600);
const HOUR: Duration = Duration::from_secs(3600);
const ROOM: Room =
    Room { quick_only: false, capacity: Need { memory: 100, scratch: 100 }, lost_attempts: u64::MAX };

macro_rules! on_both_back_ends {
    ($($test:ident),* $(,)?) => {
        mod sqlite_and_folder {
            $(#[tokio::test] async fn $test() { super::$test(super::Store::embedded().await).await })*
        }
        mod postgres_and_s3 {
            $(#[tokio::test] #[ignore = "needs PostgreSQL and S3"] async fn $test() { super::$test(super::Store::external().await).await })*
        }
    };
}

on_both_back_ends!(
    a_job_is_claimed_once_among_racing_workers,
    a_late_worker_can_change_nothing,
    lost_attempts_are_bounded_and_handing_back_is_free,
    a_job_ends_once_when_cancel_races_its_result,
    owners_take_turns,
    workers_take_only_what_fits,
    an_unfinished_job_holds_its_inputs,
    quotas_and_idempotency_keys_are_exact_under_races,
    owners_see_only_their_own,
    ending_a_job_makes_its_webhook_due,
    signals_reach_subscribers,
    blobs_round_trip_in_whole_and_in_part,
    keys_work_until_revoked,
    a_key_adopts_what_was_stored_without_one,
    a_newer_schema_is_refused,
    the_first_schema_is_migrated_with_its_queue,
    a_postponed_job_waits_and_says_why,
);

struct Store {
    database: Database,
    blobs: Blobs,
    url: Option<String>,
    folder: TempDir,
}

impl Store {
    async fn embedded() -> Self {
        // The name must survive being put in a URL.
        let folder = tempfile::Builder::new().prefix("a b%20?#é").tempdir().unwrap();
        let database = Database::open(None, folder.path()).await.unwrap().with_retention(Some(HOUR));
        let blobs = database.attach(None, folder.path()).await.unwrap();
        Self { database, blobs, url: None, folder }
    }

    async fn external() -> Self {
        crate::tls::install();
        let server = std::env::var("WAVEMEND_TEST_POSTGRES").unwrap();
        let name = new_id("test");
        let admin = sqlx::PgPool::connect(&format!("{server}/postgres")).await.unwrap();
        sqlx::query(sqlx::AssertSqlSafe(format!("CREATE DATABASE {name}"))).execute(&admin).await.unwrap();
        let url = format!("{server}/{name}");
        let folder = tempfile::tempdir().unwrap();
        // Nodes that start together all run the migrations.
        let mut nodes =
            try_join_all((0..3).map(|_| Database::open(Some(&url), folder.path()))).await.unwrap();
        let database = nodes.remove(0).with_retention(Some(HOUR));
        let s3 = AmazonS3Builder::new()
            .with_endpoint(std::env::var("WAVEMEND_TEST_S3").unwrap())
            .with_access_key_id("test")
            .with_secret_access_key("test")
            .with_allow_http(true);
        let installation = database.installation().await.unwrap();
        let blobs = Blobs::on_s3(s3, &"s3://wavemend/suite".parse().unwrap(), &installation).unwrap();
        Self { database, blobs, url: Some(url), folder }
    }

    async fn add(&self, owner_id: &str, job: NewJob) -> String {
        self.database.add_job(&owner(owner_id), &job).await.unwrap();
        job.id
    }

    async fn claim(&self, room: Room) -> Option<Claim> {
        let first = self.database.contenders(room).await.unwrap().into_iter().next()?;
        self.database.claim("worker", &first.owner, room, room.capacity, LEASE).await.unwrap()
    }

    async fn read(&self, id: &str) -> JobRecord {
        self.database.job("a", id).await.unwrap().unwrap()
    }
}

fn owner(id: &str) -> Owner {
    Owner { id: id.to_owned(), quota: Quota::default() }
}

fn job() -> NewJob {
    NewJob {
        id: new_id("job"),
        task: "declip".into(),
        plan: plan(),
        uploads: Vec::new(),
        metadata: BTreeMap::new(),
        idempotency_key: None,
        fingerprint: String::new(),
        deadline: HOUR,
        webhook_url: None,
    }
}

fn plan() -> Planned {
    let config = json!({"quote": "'; DROP TABLE jobs; --\0"});
    Planned { config, core_seconds: 1.5, need: Need { memory: 10, scratch: 10 }, ..Planned::default() }
}

fn file() -> FileRecord {
    FileRecord {
        id: new_id("file"),
        name: "it's \"ü\".wav".into(),
        media_type: "audio/wav".into(),
        bytes: 5 << 30,
        sha256: "00".into(),
        blob_key: new_id("blob"),
        audio: Ok(AudioInfo { rate: 192_000, channels: 2, length: 5 << 30 }),
        origin: None,
        output_name: None,
        created_at: Timestamp::now(),
        expires_at: Some(Timestamp::now()),
    }
}

fn success(output: &FileRecord) -> Ending {
    let outputs = vec![FileRecord { output_name: Some("restored".into()), ..output.clone() }];
    Ending::Succeeded { outputs, report: json!({"found": true}), warnings: json!([]) }
}

async fn a_job_is_claimed_once_among_racing_workers(store: Store) {
    let added: HashSet<_> = join_all((0..24).map(|_| store.add("a", job()))).await.into_iter().collect();
    let claimed: Vec<_> = join_all((0..40).map(|_| store.claim(ROOM))).await.into_iter().flatten().collect();
    assert_eq!(claimed.len(), 24);
    assert_eq!(claimed[0].config, plan().config);
    assert_eq!(claimed.into_iter().map(|claim| claim.job_id).collect::<HashSet<_>>(), added);
}

async fn a_late_worker_can_change_nothing(store: Store) {
    let id = store.add("a", job()).await;
    let database = &store.database;
    let late = store.claim(ROOM).await.unwrap();
    assert!(database.abandoned(Abandoned::LeaseEndedBefore(Timestamp::now())).await.unwrap().is_empty());
    let expired =
        database.abandoned(Abandoned::LeaseEndedBefore(Timestamp::now().after(HOUR))).await.unwrap();
    assert_eq!(database.lose(&expired[0], 3).await.unwrap(), Some(JobStatus::Queued));
    database.pardon(&late).await.unwrap();
    let current = store.claim(ROOM).await.unwrap();
    assert_eq!(current.lost_attempts, 0);

    for eta_seconds in [None, Some(2.5)] {
        let progress = Progress { fraction: 0.25, stage: "declipping".into(), eta_seconds };
        assert!(!database.heartbeat(&late, &progress, LEASE).await.unwrap());
        assert!(database.heartbeat(&current, &progress, LEASE).await.unwrap());
        assert_eq!(store.read(&id).await.progress, progress);
    }
    let rejected = file();
    let kept = file();
    assert!(!database.hand_back(&late).await.unwrap());
    assert!(!database.end(&late, &success(&rejected)).await.unwrap());
    assert!(database.end(&current, &success(&kept)).await.unwrap());
    assert!(!database.end(&current, &success(&rejected)).await.unwrap());

    let ended = store.read(&id).await;
    assert_eq!((ended.status, ended.attempt, ended.progress.fraction), (JobStatus::Succeeded, 2, 1.0));
    assert_eq!(
        ended.outputs.iter().map(|file| (&file.id, &file.audio)).collect::<Vec<_>>(),
        [(&kept.id, &kept.audio)]
    );
    let orphans = database.orphans_among(vec![rejected.blob_key.clone(), kept.blob_key]).await.unwrap();
    assert_eq!(orphans, [rejected.blob_key]);
}

async fn lost_attempts_are_bounded_and_handing_back_is_free(store: Store) {
    let id = store.add("a", job()).await;
    for _ in 0..3 {
        assert!(store.database.hand_back(&store.claim(ROOM).await.unwrap()).await.unwrap());
    }
    for expected in [JobStatus::Queued, JobStatus::Failed] {
        store.claim(ROOM).await.unwrap();
        assert!(store.database.abandoned(Abandoned::By("another")).await.unwrap().is_empty());
        let own = store.database.abandoned(Abandoned::By("worker")).await.unwrap();
        assert_eq!(store.database.lose(&own[0], 2).await.unwrap(), Some(expected));
        assert!(store.claim(Room { lost_attempts: 0, ..ROOM }).await.is_none());
    }
    assert_eq!(store.read(&id).await.error.unwrap().kind, Failure::type_uri("attempts-exhausted"));
}

async fn a_job_ends_once_when_cancel_races_its_result(store: Store) {
    for _ in 0..8 {
        let id = store.add("a", job()).await;
        let claim = store.claim(ROOM).await.unwrap();
        let ending = success(&file());
        let (succeeded, canceled) =
            tokio::try_join!(store.database.end(&claim, &ending), store.database.cancel("a", &id)).unwrap();
        let job = store.read(&id).await;
        assert_ne!(succeeded, canceled);
        assert_eq!(
            (job.status == JobStatus::Succeeded, job.outputs.len()),
            (succeeded, usize::from(succeeded))
        );
    }
}

async fn owners_take_turns(store: Store) {
    for name in "aaaaabbc".chars() {
        store.add(&name.to_string(), job()).await;
        // Ties are broken by id, and ids count milliseconds.
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
    let mut order = String::new();
    while let Some(claim) = store.claim(ROOM).await {
        order.push_str(&claim.owner);
    }
    assert_eq!(order, "abcabaaa");
}

async fn workers_take_only_what_fits(store: Store) {
    let needing =
        |memory, scratch| NewJob { plan: Planned { need: Need { memory, scratch }, ..plan() }, ..job() };
    let huge = store.add("a", needing(500, 0)).await;
    let long = store.add("a", needing(0, 500)).await;
    let large = store.add("a", needing(80, 80)).await;
    let quick = store.add("a", NewJob { plan: Planned { quick: true, ..plan() }, ..job() }).await;
    let next = async |room| store.claim(room).await.map(|claim| claim.job_id);
    let allowance = Need { memory: 50, scratch: 100 };
    assert!(store.database.claim("worker", "a", ROOM, allowance, LEASE).await.unwrap().is_none());
    assert_eq!(next(Room { quick_only: true, ..ROOM }).await, Some(quick));
    assert_eq!([next(ROOM).await, next(ROOM).await], [Some(large), None]);
    store.database.note_lack_of_space(100).await.unwrap();
    assert_eq!(store.read(&long).await.progress.stage, "waiting for disk space");
    let roomy = Room { capacity: Need { memory: 500, scratch: 500 }, ..ROOM };
    assert_eq!([next(roomy).await, next(roomy).await], [Some(huge), Some(long)]);
}

async fn a_postponed_job_waits_and_says_why(store: Store) {
    let first = store.add("a", job()).await;
    let second = store.add("a", job()).await;
    for (delay, id) in [(HOUR, &first), (Duration::ZERO, &second)] {
        let claim = store.claim(ROOM).await.unwrap();
        assert!(claim.job_id == *id && store.database.postpone(&claim, "waiting", delay).await.unwrap());
    }
    let again = store.claim(ROOM).await.unwrap();
    assert_eq!((again.job_id, again.lost_attempts, again.postponements), (second, 0, 1));
    assert_eq!(store.read(&first).await.progress.stage, "waiting");
}

async fn an_unfinished_job_holds_its_inputs(store: Store) {
    let database = &store.database;
    let input = file();
    let output = file();
    let using = |file: &FileRecord| NewJob {
        plan: Planned { inputs: [("audio".to_owned(), file.id.clone())].into(), ..plan() },
        ..job()
    };
    assert!(matches!(database.add_job(&owner("a"), &using(&input)).await, Err(StoreError::InputRemoved)));
    let first = store.add("a", NewJob { uploads: vec![input.clone()], ..using(&input) }).await;
    let soon = Timestamp::now().after(LEASE);
    let late = Timestamp::now().after(2 * HOUR);
    assert!(matches!(database.remove_file("a", &input.id).await, Err(StoreError::Held)));
    assert!(database.expire_files(late, 10).await.unwrap().is_empty());
    assert_eq!(
        database.file("a", &input.id).await.unwrap(),
        Some(FileRecord { expires_at: None, ..input.clone() })
    );

    database.end(&store.claim(ROOM).await.unwrap(), &success(&output)).await.unwrap();
    assert!(database.expire_files(soon, 10).await.unwrap().is_empty(), "inputs last as long as their job");
    let second = store.add("a", using(&output)).await;
    assert!(matches!(database.remove_job("a", &first, false).await, Err(StoreError::Held)));
    assert_eq!(database.expire_files(late, 10).await.unwrap(), [input.blob_key]);
    assert_eq!(database.expire_jobs(late, 10).await.unwrap(), 0);

    assert_eq!(database.remove_job("a", &second, false).await.unwrap(), Some(Vec::new()));
    assert_eq!(database.expire_files(late, 10).await.unwrap(), [output.blob_key]);
    assert_eq!(database.expire_jobs(late, 10).await.unwrap(), 1);
}

async fn quotas_and_idempotency_keys_are_exact_under_races(store: Store) {
    let quota = Quota { queued_jobs: Some(3), stored_bytes: Some(11 << 30), ..Quota::default() };
    let database = &store.database;
    let limited = Owner { quota, ..owner("a") };
    let jobs = join_all((0..6).map(async |_| database.add_job(&limited, &job()).await)).await;
    assert_eq!(jobs.iter().filter(|added| matches!(added, Err(StoreError::QueueFull(3)))).count(), 3);
    let files = join_all((0..5).map(async |_| database.add_file(&limited, &file()).await)).await;
    assert_eq!(files.iter().filter(|added| matches!(added, Err(StoreError::StorageQuota(_)))).count(), 3);
    assert_eq!(database.stored_bytes("a").await.unwrap(), 10 << 30);

    let keyed = async |name| {
        database.add_job(&owner(name), &NewJob { idempotency_key: Some("k".into()), ..job() }).await
    };
    let repeats = join_all(["b", "b", "b", "c"].map(keyed)).await;
    assert_eq!(repeats.iter().filter(|added| matches!(added, Err(StoreError::KeyTaken))).count(), 2);
    assert_eq!(database.backlog(JobStatus::Queued).await.unwrap().count, 5);
}

async fn owners_see_only_their_own(store: Store) {
    let database = &store.database;
    let upload = file();
    let id = store.add("a", NewJob { idempotency_key: Some("k".into()), ..job() }).await;
    database.add_file(&owner("a"), &upload).await.unwrap();
    let listed = async |name, status| {
        database.jobs(name, JobFilter { status, limit: 9, ..JobFilter::default() }).await.unwrap().len()
    };
    assert_eq!(
        [listed("a", None).await, listed("a", Some(JobStatus::Failed)).await, listed("b", None).await],
        [1, 0, 0]
    );
    assert_eq!(database.job("b", &id).await.unwrap(), None);
    assert_eq!(database.job("a", "\0").await.unwrap(), None);
    assert_eq!(database.job_by_idempotency_key("b", "k").await.unwrap(), None);
    assert_eq!(database.remove_job("b", &id, false).await.unwrap(), None);
    assert!(!database.cancel("b", &id).await.unwrap());
    assert_eq!(database.file("b", &upload.id).await.unwrap(), None);
    assert_eq!(database.remove_file("b", &upload.id).await.unwrap(), None);
    assert_eq!(database.remove_file("a", &upload.id).await.unwrap(), Some(upload.blob_key));
}

async fn ending_a_job_makes_its_webhook_due(store: Store) {
    let database = &store.database;
    let id = store.add("a", NewJob { webhook_url: Some("url".into()), ..job() }).await;
    let due = async |lease| database.due_webhook(&["b"], lease).await.unwrap();
    assert!(due(LEASE).await.is_none());
    database.cancel("a", &id).await.unwrap();
    assert!(database.due_webhook(&["a"], LEASE).await.unwrap().is_none());
    assert_eq!(due(Duration::ZERO).await.unwrap().webhook_attempts, 1);
    let retaken = due(LEASE).await.unwrap();
    assert!(due(LEASE).await.is_none(), "a delivery under way is not handed out again");
    assert_eq!(database.expire_jobs(Timestamp::now().after(2 * HOUR), 5).await.unwrap(), 0);
    database.settle_webhook(&retaken, None, None).await.unwrap();
    let job = store.read(&id).await;
    assert_eq!((job.webhook_attempts, job.webhook_due_at), (2, None));
}

async fn signals_reach_subscribers(store: Store) {
    let mut signals = store.database.subscribe();
    tokio::spawn(store.database.clone().relay_signals(Interest { queued: true, ended: false }));
    // Signals sent before the relay listens are lost, so jobs are added until one is heard.
    for _ in 0..200 {
        store.add("a", job()).await;
        if let Ok(signal) = tokio::time::timeout(Duration::from_millis(100), signals.recv()).await {
            return assert_eq!(signal.unwrap(), Signal::Queued);
        }
    }
    panic!("no signal arrived");
}

async fn blobs_round_trip_in_whole_and_in_part(store: Store) {
    let blobs = &store.blobs;
    let scratch = store.folder.path();
    // Large enough to go to S3 in parts.
    let content = (0..=250).collect::<Vec<u8>>().repeat(50_000);
    let source = tempfile::NamedTempFile::new_in(scratch).unwrap().into_temp_path();
    std::fs::write(&source, &content).unwrap();
    blobs.put("one", &source).await.unwrap();

    let part: Vec<_> =
        blobs.read("one", Some(1000..700_000)).await.unwrap().unwrap().try_collect().await.unwrap();
    assert!(part.concat() == content[1000..700_000]);
    let sha256 = hex::encode(<sha2::Sha256 as sha2::Digest>::digest(&content));
    let whole = FileRecord::of_blob("id".into(), "one".into(), content.len() as u64, sha256);
    assert!(std::fs::read(blobs.localize(&whole, scratch).await.unwrap().path()).unwrap() == content);
    for damaged in [
        FileRecord { bytes: 1, ..whole.clone() },
        FileRecord { sha256: "00".into(), ..whole.clone() },
        FileRecord { blob_key: "none".into(), ..whole },
    ] {
        assert!(matches!(blobs.localize(&damaged, scratch).await, Err(StoreError::Lost(_))));
    }
    assert_eq!(blobs.list().map_ok(|(key, _)| key).try_collect::<Vec<_>>().await.unwrap(), ["one"]);
    blobs.discard(&["one".to_owned(), "none".to_owned()]).await;
    assert!(blobs.read("one", None).await.unwrap().is_none());
    blobs.ping("node").await.unwrap();
}

async fn keys_work_until_revoked(store: Store) {
    let database = &store.database;
    let quota = Quota { requests_per_second: Some(5), ..Quota::default() };
    assert!(!database.has_keys().await.unwrap());
    let (id, secret) = database.create_key("studio", quota).await.unwrap();
    assert_eq!(database.authenticate(&secret).await.unwrap(), Some(Owner { id: id.clone(), quota }));
    store.add(&id, job()).await;
    assert_eq!(database.revoke_key(&id).await.unwrap(), Some(1));
    assert!(matches!(database.add_job(&owner(&id), &job()).await, Err(StoreError::Revoked)));
    assert_eq!(database.authenticate(&secret).await.unwrap(), None);
    assert!(database.has_keys().await.unwrap());
}

async fn a_key_adopts_what_was_stored_without_one(store: Store) {
    let database = &store.database;
    let keyed = || NewJob { idempotency_key: Some("k".into()), ..job() };
    let running = store.add(Owner::ANONYMOUS, NewJob { uploads: vec![file()], ..keyed() }).await;
    let claim = store.claim(ROOM).await.unwrap();
    assert_eq!(database.stranded_note().await.unwrap(), None);
    let (id, _) = database.create_key("first", Quota::default()).await.unwrap();
    let own = store.add(&id, keyed()).await;
    assert!(database.stranded_note().await.unwrap().unwrap().starts_with("1 files and 1 jobs"));

    assert_eq!(database.hand_over(Owner::ANONYMOUS, &id).await.unwrap(), (1, 1));
    assert!(!database.end(&claim, &success(&file())).await.unwrap());
    assert_eq!(database.job(&id, &running).await.unwrap().unwrap().status, JobStatus::Queued);
    assert_eq!(database.job_by_idempotency_key(&id, "k").await.unwrap().unwrap().id, own);
    assert_eq!(database.stranded_note().await.unwrap(), None);
}

async fn a_newer_schema_is_refused(store: Store) {
    let reopen = async || Database::open(store.url.as_deref(), store.folder.path()).await;
    assert_eq!(
        reopen().await.unwrap().installation().await.unwrap(),
        store.database.installation().await.unwrap()
    );
    let newer = "INSERT INTO _sqlx_migrations (version, description, success, checksum, execution_time)
                 SELECT 999, description, success, checksum, 0 FROM _sqlx_migrations WHERE version = 1";
    sqlx::query(newer).execute(&store.database.writer).await.unwrap();
    assert!(reopen().await.err().unwrap().to_string().contains("schema version 999"));
}

async fn the_first_schema_is_migrated_with_its_queue(store: Store) {
    let Store { database, url, folder, .. } = store;
    for table in ["waits", "holds", "files", "jobs", "api_keys", "installation", "_sqlx_migrations"] {
        sqlx::query(sqlx::AssertSqlSafe(format!("DROP TABLE {table}")))
            .execute(&database.writer)
            .await
            .unwrap();
    }
    database.migrate_to(1).await.unwrap();
    let rows = r#"
        INSERT INTO installation VALUES (1, 'store_1');
        INSERT INTO files (id, owner, name, media_type, bytes, sha256, blob_key, sample_rate, channels, samples, created_at)
        VALUES ('file_1', 'a', 'take.wav', 'audio/wav', 9, '00', 'file_1', 8000, 1, 4, 1);
        INSERT INTO jobs (id, owner, task, inputs, config, fingerprint, core_seconds, memory_bytes, deadline_seconds, quick, turn, created_at)
        VALUES ('job_1', 'a', 'declip', '{"audio": "file_1"}', '{}', '', 1, 10, 60, 1, 0, 1);
        INSERT INTO holds VALUES ('job_1', 'file_1')"#;
    sqlx::raw_sql(rows).execute(&database.writer).await.unwrap();

    // An upgrade begins with a backup, which must leave the old server's schema alone.
    let storage = format!(
        "file://{}",
        folder
            .path()
            .join("storage")
            .display()
            .to_string()
            .replace('%', "%25")
            .replace('?', "%3F")
            .replace('#', "%23")
    );
    let site =
        backup::Site { data_dir: folder.path(), database_url: url.as_deref(), storage_url: Some(&storage) };
    let refusal = backup::back_up(site, &folder.path().join("backup")).await.err().unwrap();
    assert!(refusal.to_string().contains("there is no folder"), "{refusal:#}");
    assert_eq!(database.schema_version().await.unwrap(), 1);

    let database = Database::open(url.as_deref(), folder.path()).await.unwrap();
    assert_eq!(database.installation().await.unwrap(), "store_1");
    assert_eq!(database.job("a", "job_1").await.unwrap().unwrap().version, "0.1.0");
    assert!(matches!(database.remove_file("a", "file_1").await, Err(StoreError::Held)));
    let claim = database.claim("worker", "a", ROOM, ROOM.capacity, LEASE).await.unwrap().unwrap();
    assert_eq!(database.file("a", &claim.inputs["audio"]).await.unwrap().unwrap().audio.unwrap().length, 4);
    assert!(database.end(&claim, &success(&file())).await.unwrap());
}
