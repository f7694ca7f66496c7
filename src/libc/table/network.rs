//! Sockets, addresses and names.

use super::words::*;
use crate::libc::Block::{List, Record, Text};
use crate::libc::Family::{Addresses, Interfaces};
use crate::libc::layouts::{
    ADDRINFO, DESCRIPTORS, HOSTENT, IFADDRS, IPV4_HOSTENT, MSGHDR, NETENT, PROTOENT, SERVENT,
};
use crate::libc::statics::{ADDRESS_TEXT, HOST, HOST_ERRNO, NETWORK, PROTOCOL, SERVICE};

/// With it, a call returns the length of a datagram that did not fit.
const MSG_TRUNC: i64 = 0x20;
/// Of the families that `inet_pton` knows, only `AF_INET6` has this bit.
const IS_IPV6: i64 = 8;
const REFUSED: Datum = Between(-12, -1);

const RECEIVES: &[Alternative] =
    &[gives(Between(-1, INT_MAX)).when(Flagged(3, MSG_TRUNC)), up_to(2), FAILS];
const MESSAGE: &[Alternative] = &[gives(Lasting(&Text(1, INT_MAX, "Name or service not known")))];
const FINDS_HOST: &[Alternative] = &[gives(In(&HOST, &Record(&HOSTENT))), absent(Null)];
const FINDS_SERVICE: &[Alternative] = &[gives(In(&SERVICE, &Record(&SERVENT))), absent(Null)];
const FINDS_PROTOCOL: &[Alternative] = &[gives(In(&PROTOCOL, &Record(&PROTOENT))), absent(Null)];
const FINDS_NETWORK: &[Alternative] = &[gives(In(&NETWORK, &Record(&NETENT))), absent(Null)];

#[rustfmt::skip]
pub(super) const ROWS: &[Row] = &[
    row("socket sockatmark", &[], NATURAL),
    row("socketpair", &[], &[gives(ZERO).after(&[Fills(3, &DESCRIPTORS)]), FAILS]),
    row("listen shutdown", &[], STATUS),
    row("bind connect", &[Reads(1, Argument(2))], STATUS),
    // The length that comes back may be more than was stored.
    row("accept accept4", &[Optional(&Writes(1, Pointed(2))), If(NonNull(1), &Writes(2, INT))], NATURAL),
    row("getsockname getpeername", &[Writes(1, Pointed(2)), Writes(2, INT)], STATUS),
    row("getsockopt", &[Receives(3, Pointed(4)), Writes(4, INT)], STATUS),
    row("setsockopt", &[Optional(&Reads(3, Argument(4)))], STATUS),
    row("send", &[Reads(1, Argument(2))], &[up_to(2), FAILS]),
    row("sendto", &[Reads(1, Argument(2)), Optional(&Reads(4, Argument(5)))], &[up_to(2), FAILS]),
    row("recv", &[Receives(1, Argument(2))], RECEIVES),
    row("recvfrom", &[Receives(1, Argument(2)), Optional(&Writes(4, Pointed(5))),
                      If(NonNull(4), &Writes(5, INT))], RECEIVES),
    row("__recv_chk", &[Receives(1, Argument(2))],
        &[gives(Between(-1, INT_MAX)).when(Flagged(4, MSG_TRUNC)), up_to(2), FAILS]),
    row("sendmsg", &[Reads(1, Of(&MSGHDR)), Follows(1)], NATURAL),
    row("recvmsg", &[Reads(1, Of(&MSGHDR)), Scatters(1)], NATURAL),

    row("inet_addr inet_network if_nametoindex", &[ReadsString(0)], COMPUTED),
    row("inet_aton", &[ReadsString(0), Optional(&Writes(1, Bytes(4)))], COMPUTED),
    row("inet_pton", &[ReadsString(1)], &[
        gives(Computed).after(&[Writes(2, Bytes(16))]).when(Flagged(0, IS_IPV6)),
        gives(Computed).after(&[Writes(2, Bytes(4))]),
    ]),
    row("inet_ntop", &[Reads(1, Bytes(4)), If(Flagged(0, IS_IPV6), &Reads(1, Bytes(16)))], &[
        gives(argument(2)).after(&[WritesString(2, Argument(3))]), unlikely(Null),
    ]),
    row("inet_ntoa", &[Overwrites(&ADDRESS_TEXT)], &[gives(In(&ADDRESS_TEXT, &Text(7, 15, "127.0.0.1")))]),
    row("if_indextoname", &[], &[gives(argument(1)).after(&[WritesString(1, Bytes(16))]), FAILS_WITH_NULL]),
    row("if_nameindex", &[Risks(MemoryLeak)], FOREIGN),
    row("if_freenameindex", &[Follows(0)], VOID),
    row("getifaddrs", &[], &[
        gives(ZERO).after(&[Stores(0, WORD, New(Interfaces, &List(&IFADDRS, 0)))]),
        unlikely(ZERO).after(&[Stores(0, WORD, Null)]),
        FAILS.after(&[Stores(0, WORD, Null)]),
    ]),
    row("freeifaddrs", &[Frees(0, Interfaces)], VOID),

    row("getaddrinfo", &[Optional(&ReadsString(0)), Optional(&ReadsString(1)), Optional(&Reads(2, Bytes(16)))], &[
        gives(ZERO).after(&[Stores(3, WORD, New(Addresses, &List(&ADDRINFO, 40)))]),
        fails(REFUSED),
    ]),
    row("freeaddrinfo", &[Frees(0, Addresses)], VOID),
    row("getnameinfo", &[Reads(0, Argument(1)), Optional(&Writes(2, Argument(3))),
                         Optional(&Writes(4, Argument(5)))], &[
        gives(ZERO).after(&[Optional(&WritesString(2, Argument(3))), Optional(&WritesString(4, Argument(5)))]),
        fails(REFUSED),
    ]),
    pure("gai_strerror hstrerror", &[], MESSAGE),
    pure("__h_errno_location", &[], &[gives(Address(&HOST_ERRNO))]),
    row("gethostbyname", &[ReadsString(0), Overwrites(&HOST), Overwrites(&HOST_ERRNO)],
        &[gives(In(&HOST, &Record(&IPV4_HOSTENT))), absent(Null)]),
    row("gethostbyname2", &[ReadsString(0), Overwrites(&HOST), Overwrites(&HOST_ERRNO)], FINDS_HOST),
    row("gethostbyaddr", &[Reads(0, Argument(1)), Overwrites(&HOST), Overwrites(&HOST_ERRNO)], FINDS_HOST),
    row("gethostent", &[Overwrites(&HOST), Overwrites(&HOST_ERRNO)], FINDS_HOST),
    row("getservbyname", &[ReadsString(0), Optional(&ReadsString(1)), Overwrites(&SERVICE)], FINDS_SERVICE),
    row("getservbyport", &[Optional(&ReadsString(1)), Overwrites(&SERVICE)], FINDS_SERVICE),
    row("getservent", &[Overwrites(&SERVICE)], FINDS_SERVICE),
    row("getprotobyname", &[ReadsString(0), Overwrites(&PROTOCOL)], FINDS_PROTOCOL),
    row("getprotobynumber getprotoent", &[Overwrites(&PROTOCOL)], FINDS_PROTOCOL),
    row("getnetbyname", &[ReadsString(0), Overwrites(&NETWORK)], FINDS_NETWORK),
    row("getnetbyaddr getnetent", &[Overwrites(&NETWORK)], FINDS_NETWORK),
    row("sethostent endhostent setservent endservent setprotoent endprotoent setnetent endnetent", &[], VOID),
];
