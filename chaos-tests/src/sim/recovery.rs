//! Scripts for what the random faults do not reach: two losses at once, and very slow readers.

use std::{sync::Arc, time::Duration};

use pcube_bounds::Cell;
use pcube_coordinator::Tuning;
use pcube_model::{ErrorCode, Limits, Value};
use pcube_protocol::{Consent, Outcome, Request, node::Role};
use pcube_replica::Disk;

use super::{
    TIME_LIMIT,
    clients::Clients,
    regressions::{insert, play, run},
    world::World,
};
use crate::{model, workload::Target};

const SECOND: Duration = Duration::from_secs(1);

fn tuning() -> Tuning {
    Tuning { inline_bytes: 0, dead_after: 3 * SECOND, ..Tuning::default() }
}

/// The count of rows from the catalog's envelopes alone, and then from reading them.
async fn counts(clients: &Clients) -> [i128; 2] {
    let count = async |sql: &str, budget| {
        let limits = Limits { budget, ..Limits::default() };
        let (_, outcome) = clients.execute(Request::new(sql), limits, false).await;
        let Ok(Outcome::Rows(frame)) = outcome else { panic!("{outcome:?}") };
        let Cell::Known(Value::Int(count)) = frame.answer.rows[0][0] else { panic!("{frame:?}") };
        count
    };
    [
        count("SELECT count(*) FROM t", Some(0)).await,
        count("SELECT count(DISTINCT id) FROM t", None).await,
    ]
}

/// Damages every segment of a worker, which it finds when it starts again.
fn damage(world: &World, site: usize) {
    world.process(site).unwrap().host.life.end();
    let [_, shards] = world.state().sites[site].volumes.clone();
    for file in shards.disk.list().unwrap() {
        shards.disk.write(&file, b"not a segment").unwrap();
    }
}

fn cut_off(world: &World, site: usize) {
    world.state().copies = 0;
    world.isolate(site, world.executor.now() + TIME_LIMIT);
}

#[test]
fn a_damaged_replica_keeps_its_vote_while_another_is_lost() {
    play([1, 3], tuning(), async |world, clients| {
        run(clients, &insert(0..50)).await.unwrap();
        run(clients, "OPTIMIZE t").await.unwrap();
        cut_off(world, 3);
        run(clients, &insert(50..60)).await.unwrap();
        damage(world, 2);
        clients.sleep(20 * SECOND).await;
        run(clients, &insert(60..70)).await.unwrap();
        clients.sleep(SECOND).await;

        // Only the replica that was damaged can answer this.
        cut_off(world, 1);
        assert_eq!(counts(clients).await, [70, 70]);
        world.heal();
    });
}

#[test]
fn a_shard_is_revived_from_a_survivor_that_missed_writes() {
    play([1, 3], tuning(), async |world, clients| {
        run(clients, &insert(0..50)).await.unwrap();
        clients.sleep(SECOND).await;
        let shard = clients.status().await.unwrap().shards[0].id;
        let revive = |consent| clients.ask(false, async move |it| it.revive(shard, consent).await);
        assert_eq!(revive(Consent::AllRows).await.unwrap_err().code, ErrorCode::InvalidInput);

        cut_off(world, 1);
        run(clients, "DELETE FROM t WHERE id < 20").await.unwrap();
        run(clients, &insert(50..55)).await.unwrap();
        cut_off(world, 2);
        cut_off(world, 3);
        world.state().cuts.retain(|link, _| ![(0, 1), (1, 0)].contains(link));
        clients.sleep(5 * SECOND).await;
        let plan = revive(Consent::None).await.unwrap();
        assert_eq!((plan.lost_writes, plan.rows_before, plan.rows_after), (2, 35, 50));
        assert_eq!(clients.status().await.unwrap().shards[0].id, shard);

        assert!(revive(Consent::LatestWrites).await.unwrap().successor.is_some());
        assert_eq!(counts(clients).await, [50, 50]);
        run(clients, &insert(60..61)).await.unwrap();
        // The old majority returns, with its own idea of the rows.
        world.heal();
        clients.sleep(10 * SECOND).await;
        assert_eq!(counts(clients).await, [51, 51]);
    });
}

#[test]
fn a_shard_without_a_survivor_is_emptied_only_with_consent_to_that() {
    play([1, 1], tuning(), async |world, clients| {
        run(clients, &insert(0..50)).await.unwrap();
        let shard = clients.status().await.unwrap().shards[0].id;
        let revive = |consent| clients.ask(false, async move |it| it.revive(shard, consent).await);
        world.wipe(1);
        world.add_site(Role::Worker);
        clients.sleep(10 * SECOND).await;
        assert_eq!(revive(Consent::LatestWrites).await.unwrap().successor, None);
        assert!(revive(Consent::AllRows).await.unwrap().successor.is_some());
        run(clients, &insert(0..5)).await.unwrap();
        assert_eq!(counts(clients).await, [5, 5]);
    });
}

#[test]
fn an_export_and_a_backup_outlast_the_life_of_an_idle_stream() {
    let tuning = Tuning { cursor_life: SECOND / 10, ..tuning() };
    play([1, 3], tuning, async |_, clients| {
        run(clients, "DROP TABLE t").await.unwrap();
        run(clients, &model::create_table(3, 16)).await.unwrap();
        run(clients, &insert(0..90)).await.unwrap();
        let read = clients.ask(false, async |coordinator| {
            let mut export = coordinator.export("t").await?;
            let mut backup = coordinator.backup().await?;
            let mut rows = 0;
            while let Some(batch) = export.next().await? {
                rows += batch.rows();
                clients.sleep(2 * SECOND).await;
            }
            while backup.next().await?.is_some() {}
            Ok(rows)
        });
        assert_eq!(read.await, Ok(90));
    });
}

/// Runs `sql` under a key, and cuts its coordinator off after `delay`. Gives the error's code.
async fn define_until_cut(world: &Arc<World>, sql: &str, delay: Duration) -> Option<ErrorCode> {
    let process = world.process(0).unwrap();
    let coordinator = process.member.coordinator().await.unwrap();
    let request = Request { key: Some(sql.into()), ..Request::new(sql) };
    let (mut session, cancel) = Default::default();
    let cut = async {
        world.executor.sleep(delay).await;
        cut_off(world, 0);
    };
    let (outcome, ()) =
        futures::join!(coordinator.execute(&request, &mut session, &cancel, None), cut);
    world.heal();
    world.executor.sleep(5 * SECOND).await;
    outcome.err().map(|error| error.code)
}

#[test]
fn a_definition_that_reports_unavailable_did_not_commit() {
    play([3, 1], Tuning { patience: SECOND, ..tuning() }, async |world, clients| {
        let mut outcomes = Vec::new();
        for round in 0..24 {
            let sql = format!("ALTER TABLE t ADD COLUMN c{round} INT");
            let code = define_until_cut(world, &sql, Duration::from_micros(600) * round).await;
            let is_there = run(clients, &format!("SELECT count(c{round}) FROM t")).await.is_ok();
            let is_told = code == Some(ErrorCode::OutcomeUnknown) || is_there == code.is_none();
            assert!(is_told, "round {round} gave {code:?}");
            outcomes.push(code);
        }
        assert!(outcomes.contains(&None) && outcomes.contains(&Some(ErrorCode::Unavailable)));
    });
}
