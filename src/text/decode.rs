//! Bytes to text: UTF-8, UTF-16 with or without its mark, and else Windows-1252, which covers Latin-1.

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use std::borrow::Cow;
use std::io::{BufRead, Read};

/// Turns UTF-16 into UTF-8 and drops a byte-order mark. Other bytes pass as they are, for [`narrow_text`].
pub fn decoding_reader<'a>(mut source: impl BufRead + 'a) -> std::io::Result<impl Read + 'a> {
    // Without a mark, UTF-16 shows in the zero bytes of its ASCII characters.
    let unmarked = match source.fill_buf()? {
        [1..=127, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, ..] => Some(UTF_16BE),
        _ => None,
    };
    Ok(DecodeReaderBytesBuilder::new().encoding(unmarked).utf8_passthru(true).strip_bom(true).build(source))
}

/// UTF-8 if the bytes are valid as that.
pub fn narrow_text(bytes: &[u8]) -> Cow<'_, str> {
    std::str::from_utf8(bytes).map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(bytes).0, Cow::Borrowed)
}

/// A whole file, with every line ending made `\n` and DOS's end-of-file mark dropped.
pub fn decode(bytes: &[u8]) -> String {
    let mut narrow = Vec::new();
    // Reading from memory does not fail.
    let _ = decoding_reader(bytes).and_then(|mut reader| reader.read_to_end(&mut narrow));
    narrow_text(&narrow).trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n")
}
