//! Which addresses a webhook or an import may reach.
//!
//! The rule sits in the HTTP client's resolver, so it sees the very addresses that are connected to, and a
//! name cannot resolve one way for the check and another for the call. Addresses written in a URL skip
//! the resolver, and are checked apart.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::{Arc, LazyLock};

use anyhow::Context;
use ipnet::IpNet;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::{Host, Url};

const REFUSAL: &str = "the address is not public, and the operator has not listed it in --webhook-allow";

/// From IANA's special-purpose registries. In IPv6, everything outside 2000::/3 is refused as well.
const NOT_PUBLIC: [&str; 19] = [
    "0.0.0.0/8",
    "10.0.0.0/8",
    "100.64.0.0/10",
    "127.0.0.0/8",
    // Azure serves its platform to each machine at this address, which looks public.
    "168.63.129.16/32",
    "169.254.0.0/16",
    "172.16.0.0/12",
    "192.0.0.0/24",
    "192.0.2.0/24",
    "192.88.99.0/24",
    "192.168.0.0/16",
    "198.18.0.0/15",
    "198.51.100.0/24",
    "203.0.113.0/24",
    "224.0.0.0/3",
    "2001::/23",
    "2001:db8::/32",
    "2002::/16",
    "3fff::/20",
];

/// A network such as 10.1.0.0/16, or one address.
fn parse_network(text: &str) -> Option<IpNet> {
    text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))
}

/// The public internet, and the networks that the operator allows.
#[derive(Clone)]
pub(super) struct Reach {
    allowed: Arc<[IpNet]>,
}

impl Reach {
    pub(super) fn allowing(networks: &[String]) -> anyhow::Result<Self> {
        let parse = |text: &String| {
            parse_network(text).with_context(|| {
                format!("--webhook-allow: {text:?} is not an address or a network such as 10.1.0.0/16")
            })
        };
        Ok(Self { allowed: networks.iter().map(parse).collect::<anyhow::Result<_>>()? })
    }

    fn permits(&self, address: IpAddr) -> bool {
        static REFUSED: LazyLock<[IpNet; NOT_PUBLIC.len()]> =
            LazyLock::new(|| NOT_PUBLIC.map(|text| parse_network(text).expect("the table is well formed")));
        let address = match address.to_canonical() {
            // NAT64 leads to the IPv4 address in the last 32 bits.
            IpAddr::V6(v6) if v6.segments()[..6] == [0x64, 0xff9b, 0, 0, 0, 0] => {
                Ipv4Addr::from_bits(v6.to_bits() as u32).into()
            }
            address => address,
        };
        let routable = !matches!(address, IpAddr::V6(v6) if v6.segments()[0] >> 13 != 1);
        let within = |networks: &[IpNet]| networks.iter().any(|network| network.contains(&address));
        within(&self.allowed) || (routable && !within(&*REFUSED))
    }

    pub(super) fn check_literal(&self, url: &Url) -> Result<(), String> {
        let permitted = match url.host() {
            Some(Host::Ipv4(address)) => self.permits(address.into()),
            Some(Host::Ipv6(address)) => self.permits(address.into()),
            Some(Host::Domain(_)) | None => true,
        };
        if permitted { Ok(()) } else { Err(REFUSAL.to_owned()) }
    }
}

impl Resolve for Reach {
    fn resolve(&self, name: Name) -> Resolving {
        let reach = self.clone();
        Box::pin(async move {
            let found = tokio::net::lookup_host((name.as_str(), 0)).await?;
            let permitted: Vec<_> = found.filter(|address| reach.permits(address.ip())).collect();
            if permitted.is_empty() {
                Err(REFUSAL.into())
            } else {
                Ok(Box::new(permitted.into_iter()) as Addrs)
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Only parses and compares: nothing is resolved or connected to.
    fn permits(allowed: &[&str], host: &str) -> bool {
        let allowed: Vec<_> = allowed.iter().map(ToString::to_string).collect();
        Reach::allowing(&allowed)
            .unwrap()
            .check_literal(&Url::parse(&format!("http://{host}/")).unwrap())
            .is_ok()
    }

    #[test]
    fn private_addresses_are_refused_however_they_are_written() {
        let hosts = "127.0.0.1 2130706433 0x7f.1 0177.0.0.1 0 10.9.8.7 172.31.255.255 192.168.1.1 169.254.1.1 100.100.0.1 \
                     224.0.0.1 255.255.255.255 [::1] [::] [::ffff:10.0.0.1] [::10.0.0.1] [64:ff9b::a00:1] [2002:a00:1::] \
                     [fd00::1] [fe80::1] [ff02::1] [2001::1] 168.63.129.16 [::ffff:168.63.129.16]";
        for host in hosts.split_whitespace() {
            assert!(!permits(&[], host), "{host}");
        }
    }

    #[test]
    fn public_and_allowed_addresses_pass() {
        for host in ["172.32.0.1", "9.255.255.255", "[2a00::1]", "[::ffff:11.0.0.1]", "[64:ff9b::b00:1]"] {
            assert!(permits(&[], host), "{host}");
        }
        assert!(permits(&["10.1.0.0/16", "::1"], "10.1.200.3") && permits(&["::1"], "[::1]"));
        assert!(!permits(&["10.1.0.0/16"], "10.2.0.1"));
        assert!(Reach::allowing(&["10.0.0.0/33".to_owned()]).is_err());
    }
}
