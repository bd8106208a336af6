"""Where the scheduler listens. Each job tries these addresses, and takes the first that it can reach."""

import ipaddress
import socket

import psutil

from starmec.campaign.profile import SlurmProfile
from starmec.errors import InputError


def listening_addresses(profile: SlurmProfile, port: str = "0") -> list[str]:
    """That of the profile's interface; else all of this machine's, private and fast networks first."""
    hosts = {
        name: [one.address for one in addresses if one.family == socket.AF_INET]
        for name, addresses in psutil.net_if_addrs().items()
    }
    if interface := profile.scheduler_interface or profile.interface:
        if not (chosen := hosts.get(interface, [])[:1]):
            raise InputError(
                f"[slurm] this machine has no address on an interface {interface!r}. Set scheduler_interface "
                f"to one of {', '.join(name for name in hosts if hosts[name])}."
            )
    else:
        links = psutil.net_if_stats()
        ranked = sorted(
            (ipaddress.ip_address(host).is_global, -link.speed, name, host)
            for name, found in hosts.items()
            if (link := links.get(name.partition(":")[0])) and link.isup
            for host in found
            if not ipaddress.ip_address(host).is_loopback
        )
        chosen = list(dict.fromkeys(host for *_, host in ranked)) or ["127.0.0.1"]
    return [f"{'tls' if profile.tls else 'tcp'}://{host}:{port}" for host in chosen]
