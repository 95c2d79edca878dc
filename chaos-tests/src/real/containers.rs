//! The cluster of the compose file, as a project with a network and volumes of its own.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use rand::{RngExt, rngs::StdRng};

use super::{Fleet, SMALL_SIZES, eventually, free_ports, linger, output};
use crate::check::{Verdict, ensure};

const SERVICES: [&str; 6] =
    ["coordinator-1", "coordinator-2", "coordinator-3", "worker-1", "worker-2", "worker-3"];

/// The ports that the compose file publishes. The first three are the coordinators'.
const PUBLISHED: [u16; 5] = [7400, 7401, 7402, 7480, 7432];

/// Dropping it removes the containers, their network and their volumes.
pub struct Containers {
    file: PathBuf,
    project: String,
    image: String,
    token: String,
    ports: Vec<u16>,
    has_compose_plugin: bool,
}

fn docker(arguments: &[&str]) -> Verdict<String> {
    output(Command::new("docker").args(arguments))
}

impl Containers {
    /// Starts a copy of `compose_file`, kept in `folder`, with free ports and small shards.
    pub fn start(compose_file: &Path, image: &str, folder: &Path) -> Verdict<Self> {
        let fleet = Self {
            file: folder.join("compose.yaml"),
            project: format!("pcube-chaos-{}", std::process::id()),
            image: image.to_owned(),
            token: format!("{:032x}", rand::random::<u128>()),
            ports: free_ports(PUBLISHED.len())?,
            has_compose_plugin: docker(&["compose", "version"]).is_ok(),
        };
        let mut text = fs::read_to_string(compose_file)
            .map_err(|cause| format!("cannot read {}: {cause}", compose_file.display()))?;
        let ports = PUBLISHED.iter().zip(&fleet.ports);
        let edits =
            ports.map(|(old, new)| (format!("127.0.0.1:{old}:"), format!("127.0.0.1:{new}:")));
        let sizes = SMALL_SIZES.map(|(name, value)| format!("    {name}: \"{value}\"\n")).concat();
        let environment = ("\n  environment:\n".to_owned(), format!("\n  environment:\n{sizes}"));
        for (old, new) in edits.chain([environment]) {
            ensure!(text.contains(&old), "the compose file no longer holds {old:?}");
            text = text.replace(&old, &new);
        }
        fs::write(&fleet.file, text)
            .map_err(|cause| format!("cannot copy the compose file: {cause}"))?;
        fleet.compose(&["up", "--detach"])?;
        Ok(fleet)
    }

    fn compose(&self, arguments: &[&str]) -> Verdict<String> {
        let mut command =
            Command::new(if self.has_compose_plugin { "docker" } else { "docker-compose" });
        command.args(self.has_compose_plugin.then_some("compose"));
        command.args(["--project-name", &self.project, "--file"]).arg(&self.file).args(arguments);
        output(command.env("PCUBE_IMAGE", &self.image).env("PCUBE_TOKEN", &self.token))
    }

    fn container(&self, service: &str) -> Verdict<String> {
        self.compose(&["ps", "--quiet", service])
    }

    fn partition(&self, services: &[&str], random: &mut StdRng) -> Verdict {
        let network = format!("{}_default", self.project);
        let containers = services.iter().map(|service| self.container(service));
        let containers = containers.collect::<Verdict<Vec<_>>>()?;
        for container in &containers {
            docker(&["network", "disconnect", &network, container])?;
        }
        linger(random);
        for (container, service) in containers.iter().zip(services) {
            docker(&["network", "connect", "--alias", service, &network, container])?;
        }
        Ok(())
    }

    fn interrupt(&self, service: &str, [stop, start]: [&str; 2], random: &mut StdRng) -> Verdict {
        let container = self.container(service)?;
        docker(&[stop, &container])?;
        linger(random);
        docker(&[start, &container]).map(drop)
    }

    fn replace(&self, service: &str) -> Verdict {
        docker(&["rm", "--force", &self.container(service)?])?;
        docker(&["volume", "rm", &format!("{}_{service}", self.project)])?;
        self.compose(&["up", "--detach", "--no-recreate", service]).map(drop)
    }

    fn restart(&self, service: &str) -> Verdict {
        let container = self.container(service)?;
        docker(&["restart", &container])?;
        eventually(|| docker(&["exec", &container, "pcube", "cluster", "ping", "127.0.0.1:7400"]))?;
        Ok(())
    }
}

impl Fleet for Containers {
    fn addresses(&self) -> Vec<String> {
        self.ports[..3].iter().map(|port| format!("127.0.0.1:{port}")).collect()
    }

    fn token(&self) -> &str {
        &self.token
    }

    fn strike(&mut self, round: usize, random: &mut StdRng) -> Verdict<&'static str> {
        let [coordinator, worker, any] =
            [0..3, 3..6, 0..6].map(|r| SERVICES[random.random_range(r)]);
        match round % 5 {
            0 => self.partition(&[coordinator, worker], random).map(|()| "partition"),
            1 => self.replace(worker).map(|()| "container and volume lost"),
            2 => SERVICES.iter().try_for_each(|s| self.restart(s)).map(|()| "rolling restart"),
            3 => self.interrupt(any, ["kill", "start"], random).map(|()| "container killed"),
            _ => self.interrupt(any, ["pause", "unpause"], random).map(|()| "container paused"),
        }
    }

    fn logs(&self) -> Verdict<String> {
        self.compose(&["logs", "--no-color"])
    }
}

impl Drop for Containers {
    fn drop(&mut self) {
        if let Ok(logs) = self.logs() {
            _ = fs::write(self.file.with_file_name("containers.log"), logs);
        }
        if let Err(why) = self.compose(&["down", "--volumes", "--timeout", "1"]) {
            eprintln!("{why}");
        }
    }
}
