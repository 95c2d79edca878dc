//! Decompressing a page into just the room that its header claims.

use std::io::{self, Read};

use parquet::basic::CompressionCodec;
use pcube_model::{Error, ErrorCode, Result};

use super::damaged;

/// Fills `page` exactly, or fails.
pub fn decompress(codec: CompressionCodec, input: &[u8], page: &mut [u8]) -> Result<()> {
    if page.is_empty() {
        return Ok(());
    }
    let len = match codec {
        CompressionCodec::UNCOMPRESSED => fill(input, page),
        CompressionCodec::SNAPPY => {
            snap::raw::Decoder::new().decompress(input, page).map_err(io::Error::other)
        }
        CompressionCodec::GZIP => fill(flate2::bufread::MultiGzDecoder::new(input), page),
        CompressionCodec::BROTLI => fill(brotli::Decompressor::new(input, 64 << 10), page),
        CompressionCodec::ZSTD => zstd::bulk::decompress_to_buffer(input, page),
        CompressionCodec::LZ4_RAW => lz4_block(input, page),
        // Writers disagreed on what this codec meant.
        CompressionCodec::LZ4 => hadoop_lz4(input, page)
            .map_or_else(|| fill(lz4_flex::frame::FrameDecoder::new(input), page), Ok)
            .or_else(|_| lz4_block(input, page)),
        CompressionCodec::LZO => {
            let message = "it is compressed with LZO; rewrite it with another codec";
            return Err(Error::new(ErrorCode::Unsupported, message));
        }
    };
    match len.map_err(damaged)? == page.len() {
        true => Ok(()),
        false => Err(damaged("a page is not of the size that its header says")),
    }
}

/// Reads one byte too many if there is one, so that the stream's checksum is reached.
fn fill(mut reader: impl Read, page: &mut [u8]) -> io::Result<usize> {
    reader.read_exact(page)?;
    Ok(page.len() + reader.read(&mut [0])?)
}

fn lz4_block(input: &[u8], page: &mut [u8]) -> io::Result<usize> {
    lz4_flex::block::decompress_into(input, page).map_err(io::Error::other)
}

/// Blocks that each follow their sizes after and before decompression.
fn hadoop_lz4(mut input: &[u8], page: &mut [u8]) -> Option<usize> {
    let mut filled = 0;
    while !input.is_empty() {
        let mut size = || Some(u32::from_be_bytes(input.split_off(..4)?.try_into().ok()?) as usize);
        let (after, before) = (size()?, size()?);
        let room = page.get_mut(filled..)?.get_mut(..after)?;
        filled += lz4_block(input.split_off(..before)?, room).ok().filter(|&len| len == after)?;
    }
    Some(filled)
}
