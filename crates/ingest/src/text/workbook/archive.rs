//! The zip archive around a workbook's parts.

use std::io::{self, BufReader, Read, Seek, SeekFrom};

use pcube_model::{Error, ErrorCode, Result};
use zip::ZipArchive;

use super::damaged;
use crate::{
    Progress,
    input::{Blob, Handle, bomb, may_grow_to},
    limits::{self, ROW_BYTES, WORKBOOK_MERGED_CELLS, WORKBOOK_PART_BYTES},
    wording::quoted,
};

/// An archive in which the two records of each part give the same time of change. Some writers let
/// them differ, which says nothing of the content, but the `zip` crate refuses it.
pub struct Archive {
    file: Handle,
    /// The offset of each part's own time, and the directory's time for it, in order.
    times: Vec<(u64, Vec<u8>)>,
}

impl Archive {
    pub fn open(blob: &Blob, progress: &Progress) -> Result<Self> {
        const TIME_IN_PART: u64 = 10;
        const TIME_IN_DIRECTORY: u64 = 12;
        const TIME_BYTES: usize = 4;
        let file = blob.open(&Progress::default())?;
        let zip = ZipArchive::new(BufReader::new(file.clone())).map_err(damaged)?;
        let time = |index| {
            let part = zip.by_index_data(index).map_err(damaged)?;
            let time =
                file.bytes_at(part.central_header_start() + TIME_IN_DIRECTORY, TIME_BYTES)?;
            Ok((part.header_start().saturating_add(TIME_IN_PART), time))
        };
        let mut times = (0..zip.len()).map(time).collect::<Result<Vec<_>>>()?;
        times.sort_unstable();
        Ok(Self { file: blob.open(progress)?, times })
    }
}

impl Read for Archive {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let start = self.file.stream_position()?;
        let len = self.file.read(bytes)?;
        let read = start..start + len as u64;
        let first =
            self.times.partition_point(|(at, time)| at.saturating_add(time.len() as u64) <= start);
        for (at, time) in self.times[first..].iter().take_while(|(at, _)| *at < read.end) {
            for (at, &byte) in (*at..).zip(time).filter(|(at, _)| read.contains(at)) {
                bytes[(at - start) as usize] = byte;
            }
        }
        Ok(len)
    }
}

impl Seek for Archive {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}

/// Unpacks every part once, to nowhere, so that the reader meets nothing larger than it can hold.
/// Says whether any sheet has merged cells.
pub fn check_parts(blob: &Blob) -> Result<bool> {
    let file = BufReader::new(Archive::open(blob, &Progress::default())?);
    let mut archive = ZipArchive::new(file).map_err(damaged)?;
    if archive.index_for_name("[Content_Types].xml").is_none()
        || archive.index_for_name("xl/workbook.bin").is_some()
    {
        let message =
            "this is a zip archive but no .xlsx workbook; unpack it, or save it as .xlsx or CSV";
        return Err(Error::new(ErrorCode::Unsupported, message));
    }
    let mut room = may_grow_to(blob.len);
    let mut has_merged_cells = false;
    for index in 0..archive.len() {
        let mut part = archive.by_index(index).map_err(damaged)?;
        let name = String::from_utf8_lossy(part.name_raw()).into_owned();
        let is_streamed = name.starts_with("xl/worksheets/sheet")
            || !name.ends_with(".xml") && !name.ends_with(".rels");
        let most = if is_streamed { room } else { room.min(WORKBOOK_PART_BYTES) };
        let mut gauge = Gauge { is_xml: name.ends_with(".xml"), ..Gauge::default() };
        let len = io::copy(&mut part.by_ref().take(most + 1), &mut gauge).map_err(damaged)?;
        room = room.checked_sub(len).ok_or_else(bomb)?;
        if len > most || gauge.longest_run > ROW_BYTES || gauge.merges > WORKBOOK_MERGED_CELLS {
            return Err(limits::exceeded(format!(
                "its part {} is too large to read; save the sheet as CSV",
                quoted(&name)
            )));
        }
        has_merged_cells |= gauge.merges > 0;
    }
    Ok(has_merged_cells)
}

/// Measures the longest stretch of XML without a tag, and counts the merged cells.
#[derive(Default)]
struct Gauge {
    is_xml: bool,
    run: usize,
    longest_run: usize,
    merges: usize,
    /// The end of the last write, in which a tag's name may have begun.
    window: Vec<u8>,
}

impl Gauge {
    fn count_merges(&mut self, bytes: &[u8]) {
        const TAG: &[u8] = b"mergeCell";
        self.window.extend(bytes);
        self.merges += memchr::memmem::find_iter(&self.window, TAG).count();
        self.window.drain(..self.window.len().saturating_sub(TAG.len() - 1));
    }
}

impl io::Write for Gauge {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.is_xml {
            self.run =
                memchr::memrchr(b'<', bytes).map_or(self.run + bytes.len(), |at| bytes.len() - at);
            self.longest_run = self.longest_run.max(self.run);
            self.count_merges(bytes);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
