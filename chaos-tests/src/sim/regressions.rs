//! Scripts for the simulator, most of them cut down from a bug that it found. A seed would not do:
//! what it does shifts whenever pcube changes.

use std::{ops::Range, sync::Arc, time::Duration};

use pcube_coordinator::Tuning;
use pcube_model::{Limits, Result};
use pcube_protocol::Request;
use pcube_replica::Fault;
use rand::{SeedableRng, rngs::StdRng};

use super::{
    TIME_LIMIT, audit, clients::Clients, eventually, form_cluster, site::Site, world::World,
};
use crate::{
    model::{self, Row, Write},
    workload::Target,
};

/// Runs `script` on a cluster with an empty table, and then audits the cluster.
pub fn play(shape: [usize; 2], tuning: Tuning, script: impl AsyncFnOnce(&Arc<World>, &Clients)) {
    let world = World::new(0, None);
    let clients = Clients::new(&world);
    let verdict = world.executor.run(TIME_LIMIT, async {
        form_cluster(&world, &clients, shape, tuning).await?;
        run(&clients, &model::create_table(1, 16)).await.unwrap();
        script(&world, &clients).await;
        eventually(&world, || async {
            audit::check_settled(&world, &clients.status().await.unwrap())
        })
        .await
    });
    assert_eq!((verdict, world.state().alarm.take()), (Ok(()), None));
    world.clear();
}

pub async fn run(clients: &Clients, sql: &str) -> Result<()> {
    clients.execute(Request::new(sql), Limits::default(), false).await.1.map(drop)
}

pub fn insert(ids: Range<i64>) -> String {
    let mut random = StdRng::seed_from_u64(0);
    Write::Insert(ids.map(|id| Row::random(id, &mut random)).collect()).sql()
}

#[test]
fn a_merge_whose_fsync_fails_leaves_no_file() {
    play([0, 0], Tuning { inline_bytes: 0, ..Tuning::default() }, async |world, clients| {
        run(clients, &insert(0..50)).await.unwrap();
        run(clients, &insert(50..51)).await.unwrap();
        let [_, shards] = world.state().sites[0].volumes.clone();
        shards.disk.set_fault(Some(Fault::SyncFails));
        run(clients, "OPTIMIZE t").await.unwrap_err();
        shards.disk.set_fault(None);
    });
}

#[test]
fn a_split_while_a_worker_is_silent_keeps_three_copies() {
    play([1, 3], Tuning { shard_rows: 20, ..Tuning::default() }, async |world, clients| {
        world.state().copies = 3;
        world
            .process(3)
            .unwrap()
            .host
            .life
            .pause_until(world.executor.now() + Duration::from_secs(8));
        clients.sleep(Duration::from_secs(3)).await;
        run(clients, &insert(0..20)).await.unwrap();
        run(clients, &insert(20..40)).await.unwrap();
        // Every status is checked for lost copies.
        while clients.status().await.unwrap().shards.len() == 1 {
            clients.sleep(Duration::from_millis(100)).await;
        }
    });
}

#[test]
fn a_cube_can_be_made_on_a_table_with_a_summarized_region() {
    play([0, 0], Tuning::default(), async |_, clients| {
        run(clients, &insert(0..50)).await.unwrap();
        run(clients, "ALTER TABLE t SUMMARIZE WHERE x < 8 BY (tag) KEEP (amount)").await.unwrap();
        run(clients, "CREATE CUBE c ON t (tag) WITH (budget = '100%')").await.unwrap();
    });
}

#[test]
fn a_shard_that_a_worker_missed_the_start_of_survives_a_lost_disk() {
    play([1, 3], Tuning::default(), async |world, clients| {
        world.isolate(3, world.executor.now() + TIME_LIMIT);
        run(clients, "DROP TABLE t").await.unwrap();
        run(clients, &model::create_table(1, 16)).await.unwrap();
        clients.sleep(Duration::from_secs(5)).await;
        run(clients, &insert(0..10)).await.unwrap();
        let status = clients.status().await.unwrap();
        let leader = status.nodes.iter().find(|node| Some(node.id) == status.shards[0].leader);
        let is_leader = |site: &Site| site.address == leader.unwrap().address;
        let site = world.state().sites.iter().position(is_leader).unwrap();
        world.wipe(site);
        world.state().cuts.clear();
        clients.sleep(Duration::from_secs(10)).await;
        run(clients, &insert(10..20)).await.unwrap();
    });
}

#[test]
fn workers_keep_nothing_of_a_query_that_ends_early_or_exact() {
    play([1, 3], Tuning::default(), async |world, clients| {
        let held = || (1..=3).map(|site| world.process(site).unwrap().readers()).sum::<usize>();
        let sql = "SELECT count(*) FROM t WHERE id % 7 = 0";
        run(clients, &insert(0..200)).await.unwrap();
        run(clients, sql).await.unwrap();
        assert_eq!(held(), 0);

        let limits = Limits { budget: Some(1), ..Limits::default() };
        clients.execute(Request::new(sql), limits, false).await.1.unwrap();
        // Far less than a cursor's life.
        clients.sleep(Duration::from_millis(200)).await;
        assert_eq!(held(), 0);
    });
}
