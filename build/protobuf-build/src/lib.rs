//! Stands in for the crate of this name, with just the calls that `raft-proto`'s build script
//! makes. It parses `.proto` files in Rust, so building pcube needs no `protoc`.

use std::{env, fs, path::PathBuf};

use protobuf_codegen_pure::{Codegen, Customize};

/// Collects `.proto` files and generates `$OUT_DIR/protos` from them.
#[derive(Default)]
pub struct Builder {
    files: Vec<PathBuf>,
    includes: Vec<PathBuf>,
}

impl Builder {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn search_dir_for_protos(&mut self, folder: &str) -> &mut Self {
        let entries = fs::read_dir(folder).expect("the folder of .proto files is readable");
        self.files.extend(entries.flatten().map(|entry| entry.path()));
        self
    }

    pub fn includes(&mut self, folders: &[String]) -> &mut Self {
        self.includes.extend(folders.iter().map(PathBuf::from));
        self
    }

    /// The parser has these built in.
    pub fn include_google_protos(&mut self) -> &mut Self {
        self
    }

    pub fn generate(&self) {
        let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR")).join("protos");
        fs::create_dir_all(&out).expect("OUT_DIR is writable");
        let options = Customize {
            carllerche_bytes_for_bytes: Some(true),
            ..Customize::default()
        };
        Codegen::new()
            .out_dir(&out)
            .inputs(&self.files)
            .includes(&self.includes)
            .customize(options)
            .run()
            .expect("raft's .proto files parse");
        fs::write(out.join("mod.rs"), "pub mod eraftpb;\n").expect("OUT_DIR is writable");
    }
}
