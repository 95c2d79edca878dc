//! `pcube demo --serve`: the flights, in the console.

use std::{
    ffi::OsString,
    io::{self, IsTerminal},
    process::{Command, Stdio},
    thread,
};

use clap::Parser;
use pcube_model::Error;

use super::{ensure_loaded, say};
use crate::{
    exit::Exit,
    server::ServeArgs,
    target::{Place, Target},
    text::counted,
};

#[derive(clap::Args)]
#[group(id = "addresses")]
pub struct Args {
    /// Where to serve the console
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7480", requires = "serve")]
    http: String,
    /// Where to listen for `pcube --connect`
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7400", requires = "serve")]
    listen: String,
}

/// All other settings come from the environment, as they do for `pcube serve`.
#[derive(Parser)]
struct Serve {
    #[command(flatten)]
    args: ServeArgs,
}

pub fn run(args: Args, target: &Target) -> Result<(), Exit> {
    let Place::Folder(folder) = target.place() else {
        return Err(Error::invalid("--serve needs a folder: pass --data").into());
    };
    let words = ["serve", "--log-level", "warn", "--http", &args.http, "--listen", &args.listen];
    let words = words.map(OsString::from).into_iter().chain(["--data".into(), folder.into()]);
    let serve = Serve::parse_from(words).args;
    let scheme = if serve.common.security.tls_cert.is_some() { "https" } else { "http" };
    let process = serve.start()?;
    let flights = counted(ensure_loaded(&*process.node)?, "flight");
    let url = process.http.map(|address| format!("{scheme}://{address}/")).unwrap_or_default();
    say(&format!(
        "The console is at {url} with {flights} to explore. Ctrl-C stops it.\n\
         For a shell beside it: pcube sql --connect {}",
        process.listen
    ))?;
    if io::stdout().is_terminal() {
        thread::spawn(move || open_browser(&url));
    }
    Ok(process.serve()?)
}

/// Without a browser, the printed address still serves.
fn open_browser(url: &str) {
    let mut opener = Command::new(if cfg!(target_os = "macos") { "open" } else { "xdg-open" });
    let _ =
        opener.arg(url).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).status();
}
