//! A disk that fills up, or whose fsync fails.

use std::{sync::Arc, time::Duration};

use futures::future::BoxFuture;
use pcube_coordinator::{Config, Member, Storage, Stores};
use pcube_exec::Resources;
use pcube_model::{ErrorCode, Result};
use pcube_protocol::{
    Cancel, Outcome, Request, Session,
    node::{Host, Job},
};
use pcube_replica::{Fault, MemoryDisk, MemoryFolder};
use tokio::time::Instant;

use crate::harness::{insert, print, unsplit};

/// Runs everything on the test's own thread.
struct OneThread(Instant);

impl Host for OneThread {
    fn now(&self) -> Duration {
        self.0.elapsed()
    }

    fn unix_micros(&self) -> i64 {
        0
    }

    fn sleep(&self, time: Duration) -> BoxFuture<'static, ()> {
        Box::pin(tokio::time::sleep(time))
    }

    fn spawn(&self, task: BoxFuture<'static, ()>) {
        tokio::spawn(task);
    }

    fn spawn_thread(&self, task: BoxFuture<'static, ()>) {
        self.spawn(task);
    }

    fn spawn_job(&self, job: Job) {
        self.spawn(Box::pin(async { job() }));
    }

    fn may_block(&self) -> bool {
        false
    }

    fn resources(&self) -> Arc<Resources> {
        Resources::single_threaded()
    }

    fn random(&self) -> u64 {
        rand::random()
    }
}

#[derive(Default)]
struct Machine {
    identity: Arc<MemoryDisk>,
    catalog: MemoryFolder,
    shards: MemoryFolder,
    segments: Arc<MemoryDisk>,
}

impl Machine {
    fn start(&self) -> Arc<Member> {
        let open = |folder: &MemoryFolder| Arc::new(folder.open(1 << 20, || true).unwrap());
        let stores = Stores {
            disk: self.identity.clone(),
            catalog: Some(Storage {
                log: open(&self.catalog),
                disk: Arc::new(MemoryDisk::default()),
            }),
            shards: Some(Storage { log: open(&self.shards), disk: self.segments.clone() }),
        };
        let config = Config { tuning: unsplit(), ..Config::standalone("") };
        Member::start(&config, Arc::new(OneThread(Instant::now())), None, stores).unwrap()
    }

    fn set_fault(&self, place: &str, fault: Option<Fault>) {
        match place {
            "catalog" => self.catalog.set_fault(fault),
            "shards" => self.shards.set_fault(fault),
            _ => self.segments.set_fault(fault),
        }
    }
}

async fn run(member: &Member, sql: &str) -> Result<String> {
    let (request, cancel) = (Request::new(sql), Cancel::default());
    match member
        .coordinator()
        .await?
        .execute(&request, &mut Session::default(), &cancel, None)
        .await?
    {
        Outcome::Rows(frame) => Ok(print(&frame)),
        Outcome::Changed(changed) => Ok(changed.rows.to_string()),
    }
}

#[tokio::test]
async fn a_write_fails_clearly_reads_go_on_and_a_restart_finds_no_damage() {
    const COUNT: &str = "SELECT count(*) FROM t WHERE n % 2 = 0";
    let write = format!("WITH KEY 'k' {}", insert(100..2000));
    for place in ["catalog", "shards", "segments"] {
        for fault in [Fault::Full, Fault::SyncFails] {
            println!("{fault:?} in {place}");
            let machine = Machine::default();
            let member = machine.start();
            run(&member, "CREATE TABLE t (n INT, k INT)").await.unwrap();
            run(&member, &insert(0..100)).await.unwrap();
            machine.set_fault(place, Some(fault));
            let error = run(&member, &write).await.unwrap_err();
            assert!(matches!(error.code, ErrorCode::Io | ErrorCode::OutcomeUnknown), "{error}");
            assert!(error.message.contains("cannot write"), "{error}");
            assert_eq!(run(&member, COUNT).await.unwrap(), "50");
            member.shutdown().await;

            // While the disk stays full, the data can still be read.
            if fault == Fault::Full {
                let member = machine.start();
                assert_eq!(run(&member, COUNT).await.unwrap(), "50");
                member.shutdown().await;
            }

            machine.set_fault(place, None);
            let member = machine.start();
            assert_eq!(run(&member, &write).await.unwrap(), "1900");
            assert_eq!(run(&member, COUNT).await.unwrap(), "1000");
            member.shutdown().await;
        }
    }
}
