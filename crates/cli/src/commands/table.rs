//! `tercet table`.

use std::io::{self, BufWriter, Write};

use clap::Args;
use serde_json::{Value, json};
use tercet_archive::Codec;
use tercet_binomial::{Row, Word};
use tercet_text::show;

use crate::args::RecodingArgs;
use crate::outcome::{Failure, Outcome, Status};
use crate::words;

const EXAMPLES: &str = "\
Examples:
  tercet table --scheme binomial --width 3
  tercet table --scheme mv2 --width 32 --symbol 0x48690000 --symbol 7 --json";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct TableArgs {
    /// Print only the row of this symbol: a number, 0x and hex digits, or as many binary digits as the width
    #[arg(long = "symbol", value_name = "X")]
    pub symbols: Vec<String>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub recoding: RecodingArgs,
}

pub fn run(args: &TableArgs) -> Outcome {
    let codec = args.recoding.codec(1)?;
    let rows = match &args.symbols[..] {
        [] => codec.rows().map(Vec::from_iter),
        symbols => Some(symbols.iter().map(|text| row_of(text, &codec)).collect::<Result<_, _>>()?),
    };
    let mut out = BufWriter::new(io::stdout().lock());
    if args.json {
        writeln!(out, "{}", to_json(&codec, rows))?;
    } else {
        out.write_all(to_text(&codec, rows).as_bytes())?;
    }
    out.flush()?;
    Ok(Status::Done)
}

/// As many digits as the width are too large for a decimal symbol, so they are binary.
fn row_of(text: &str, codec: &Codec) -> Result<Row, Failure> {
    let width = codec.width();
    let symbol = match (text.split_at_checked(2), text.parse::<Word>()) {
        (_, Ok(word)) if word.len() == width => Some(word.bits()),
        (Some(("0x", digits)), _) => u64::from_str_radix(digits, 16).ok(),
        (Some(("0b", digits)), _) => u64::from_str_radix(digits, 2).ok(),
        _ if text.len() > 1 && text.starts_with('0') => None,
        _ => text.parse().ok(),
    };
    symbol.and_then(|symbol| codec.row(symbol)).ok_or_else(|| {
        Failure::usage(format!(
            "'{}' is not a symbol of {width} bits; give a number from 0 to {}, 0x and hex digits, or {width} binary digits",
            show(text),
            u64::MAX >> (64 - width)
        ))
    })
}

fn to_text(codec: &Codec, rows: Option<Vec<Row>>) -> String {
    const TOO_MANY: &str =
        "Above width 16 there are too many rows to print. Choose some with --symbol.\n";
    let table = rows.map_or(TOO_MANY.into(), |rows| {
        let titles =
            ["symbol", "class", "flag", "core", "P"].into_iter().take(2 + codec.channel_count());
        let or_dash = |bits: String| if bits.is_empty() { "-".to_owned() } else { bits };
        let rows = rows.into_iter().map(|row| {
            let cells = [
                row.symbol.to_string(),
                row.class.to_string(),
                row.flag.to_string(),
                row.core.to_string(),
            ];
            cells.into_iter().map(or_dash).chain(row.p.map(|p| u8::from(p).to_string())).collect()
        });
        words::columns(
            &[titles.map(String::from).collect()].into_iter().chain(rows).collect::<Vec<_>>(),
        )
    });
    let ratio = codec.core_ratio();
    format!(
        "{}, width {}, {} flags\n{table}k = {ratio} = {:.4}. This is the core's share of the input. The other channels add to it.\n",
        codec.scheme(),
        codec.width(),
        codec.flag_form(),
        ratio.to_f64()
    )
}

fn to_json(codec: &Codec, rows: Option<Vec<Row>>) -> Value {
    let rows = rows.into_iter().flatten().map(|row| {
        json!({
            "symbol": row.symbol.to_string(),
            "class": row.class,
            "flag": row.flag.to_string(),
            "core": row.core.to_string(),
            "p": row.p.map(u8::from),
        })
    });
    json!({
        "scheme": codec.scheme().to_string(),
        "width": codec.width(),
        "flag_form": codec.flag_form().to_string(),
        "core_ratio": codec.core_ratio().to_f64(),
        "core_fraction": codec.core_ratio().to_string(),
        "rows": rows.collect::<Vec<_>>(),
    })
}
