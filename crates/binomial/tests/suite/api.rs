//! Every public item of release 1.0, with its exact type. A change that breaks a program written
//! against that release fails to compile here. Add to this file, and change nothing in it.

use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::str::FromStr;

use tercet_binomial::radix::{self, Class, Radix};
use tercet_binomial::{
    Channels, ChannelsRef, CloneList, Codec, Flag, FlagForm, JoinError, Kernel, Ratio, RoundBits,
    Row, Scheme, SchemeError, Word,
};

/// Requires the listed traits of a type, and those that all public types have.
macro_rules! implements {
    ($($type:ty: $($bound:path),*;)*) => {$(
        const _: fn() = {
            fn check<T>()
            where
                T: Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe $(+ $bound)*,
            {
            }
            check::<$type>
        };
    )*};
}

implements! {
    Channels: Default, Eq;
    ChannelsRef<'static>: Copy, Eq;
    Class: Copy, Eq, Hash;
    CloneList: Eq, Hash, Display;
    Codec: ;
    Flag: Copy, Eq, Hash, Display;
    FlagForm: Copy, Default, Eq, Hash, Display, FromStr<Err = SchemeError>;
    JoinError: Copy, Eq, Error;
    Kernel: Copy, Eq, Display;
    Radix: Copy, Eq, Hash;
    Ratio: Copy, Eq, Hash, Display;
    RoundBits: Copy, Default, Eq, Hash;
    Row: Copy, Eq;
    Scheme: Default, Eq, Hash, Display, FromStr<Err = SchemeError>;
    SchemeError: Eq, Error;
    Word: Copy, Default, Eq, Hash, Display;
}

type Joined = Result<(), JoinError>;

const _: fn(Scheme, u32, FlagForm, u32) -> Result<Codec, SchemeError> = Codec::new;
const _: fn(&Codec) -> &Scheme = Codec::scheme;
const _: [fn(&Codec) -> u32; 2] = [Codec::width, Codec::rounds];
const _: fn(&Codec) -> FlagForm = Codec::flag_form;
const _: fn(&Codec) -> Kernel = Codec::kernel;
const _: fn(Codec, Kernel) -> Codec = Codec::with_kernel;
const _: fn(&Codec) -> usize = Codec::channel_count;
const _: fn(&Codec, u64) -> u64 = Codec::worst_case_len;
const _: fn(&Codec, &[u8], &mut Channels) = Codec::split;
const _: fn(&Codec, ChannelsRef<'_>, usize, &mut Vec<u8>) -> Joined = Codec::join;
const _: fn(&Codec) -> Ratio = Codec::core_ratio;
const _: fn(&Channels) -> ChannelsRef<'_> = Channels::view;
const _: fn() -> Vec<Kernel> = Kernel::available;
const _: fn(&SchemeError) -> bool = SchemeError::is_environment;
const _: [fn(Ratio) -> u128; 2] = [Ratio::numerator, Ratio::denominator];
const _: fn(Ratio) -> f64 = Ratio::to_f64;
const _: fn(u64, u32) -> Option<radix::Word> = Word::new;
const _: fn(Word) -> u64 = Word::bits;
const _: fn(Word) -> u32 = Word::len;
const _: fn(Word) -> bool = Word::is_empty;
const _: fn(Word) -> Word = Word::complement;
const _: fn(u32, u32) -> Option<Radix> = Radix::new;
const _: [fn(Radix) -> u32; 2] = [Radix::k, Radix::n];
const _: fn(Radix) -> u64 = Radix::size;
const _: fn(Radix, Class) -> u64 = Radix::class_size;
const _: fn(Radix, Word) -> Option<Class> = Radix::class;
const _: [fn(Radix, u64) -> Option<Word>; 2] = [Radix::word_at, Radix::word_with_value];
const _: [fn(Radix, Word) -> Option<u64>; 2] = [Radix::index, Radix::value];
const _: fn(CloneList) -> Scheme = Scheme::Clone;

/// Requires an iterator that borrows nothing and can move between threads.
fn collect<T>(items: impl Iterator<Item = T> + Send + Sync + 'static) -> Vec<T> {
    items.collect()
}

#[test]
fn structs_are_built_and_read_by_their_fields() {
    let rounds: Vec<RoundBits> = vec![RoundBits { core: 3u64, flag: 3u64 }];
    let channels = Channels { core: vec![0x60u8], flag: vec![0x40u8], pflag: vec![0u8], rounds };
    let Channels { core, flag, pflag, rounds } = &channels;
    let view = ChannelsRef { core, flag, pflag, rounds };
    assert_eq!(view, channels.view());

    let codec = Codec::new(Scheme::Binomial, 8, FlagForm::Binary, 1).unwrap();
    let mut restored = Vec::new();
    codec.join(view, 1, &mut restored).unwrap();
    assert_eq!(restored, [9]);

    let Row { symbol, class, flag, core, p, .. } = collect(codec.rows().unwrap())[9];
    let fields: (Word, u32, Flag, Word, Option<bool>) = (symbol, class, flag, core, p);
    assert_eq!((fields.1, fields.4), (2, Some(false)));
    assert_eq!(format!("{symbol} {flag} {core}"), "00001001 010 011");
}

#[test]
fn variants_keep_their_names_and_order() {
    let schemes = [Scheme::Exact, Scheme::Binomial, Scheme::Binomial2, Scheme::Mv2];
    assert_eq!(schemes.map(|scheme| scheme.to_string()), ["exact", "binomial", "binomial2", "mv2"]);
    assert_eq!([FlagForm::Binary as u8, FlagForm::Unary as u8], [0, 1]);
    assert_eq!([Class::X as u8, Class::Y as u8], [0, 1]);
    let errors = [JoinError::RoundCount, JoinError::Length, JoinError::Code];
    assert_eq!(errors.map(|error| error as u8), [0, 1, 2]);
}

#[test]
fn a_radix_lists_its_words() {
    let radix = Radix::new(2, 4).unwrap();
    let by_class = [Class::X, Class::Y].map(|class| collect::<Word>(radix.class_words(class)));
    assert_eq!(collect::<Word>(radix.words()), by_class.concat());
}
