"""The world behind its sockets: device servers, a broker and a price feed."""

import asyncio
from collections.abc import Collection
from contextlib import AsyncExitStack
from typing import Self

from ems.mqtt import MqttConnection
from ems.site import Site
from sim.running.broker import LOOPBACK, Broker
from sim.running.prices import PriceSource
from sim.running.world import World
from sim.scenarios.scenario import LINK_FAULTS, Event
from sim.servers.hub import Servers
from sim.servers.machine import Fault


class Stage:
    """Use as `async with`. `delay_scale` turns a slow device's delay into real seconds."""

    def __init__(
        self,
        site: Site,
        world: World,
        *,
        own_broker: bool,
        listen: str = LOOPBACK,
        real: Collection[str] = (),
        delay_scale: float = 1.0,
    ) -> None:
        self.world = world
        self.timer_s = 0.0
        """The time by which the devices' reversion timers run."""
        self.expiring = False
        """A command now comes from a device's own timer, not from the controller."""
        self._served = {name: terminal for name, terminal in world.terminals.items() if name not in real}
        self.servers = Servers(site, self._served, lambda: self.timer_s, lambda: world.time_s, listen)
        self.broker = Broker(listen, site.mqtt.port) if own_broker and site.mqtt else None
        self.prices = PriceSource(site, world, listen)
        self._delay_scale = delay_scale
        self._faults: dict[str, Fault | None] = {}
        self._asleep: set[str] = set()
        self._stack = AsyncExitStack()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            if self.broker:
                await stack.enter_async_context(self.broker)
            await stack.enter_async_context(self.servers)
            await stack.enter_async_context(self.prices)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    @property
    def connections(self) -> list[MqttConnection]:
        return [link for link in (self.servers.mqtt, self.prices.mqtt) if link is not None]

    async def move_to(self, until_s: float, timer_step_s: float) -> list[Event]:
        """Moves the world, and the reversion timers by their own step. Returns the events that began or ended."""
        edges: list[Event] = []
        while True:
            begun, ended = self.world.advance(until_s)
            edges += [*begun, *ended]
            if self.world.elapsed_s >= until_s:
                break
        asleep = {name for name, terminal in self._served.items() if terminal.silent}
        if edges or asleep != self._asleep:
            self._asleep = asleep
            await self._break_links()
        self.timer_s += timer_step_s
        self.expiring = True
        self.servers.tick()
        self.expiring = False
        return edges

    async def publish(self) -> bool:
        """Sends readings and prices over MQTT. Says whether there were new prices."""
        await self.servers.publish()
        return await self.prices.publish()

    async def _break_links(self) -> None:
        find = self.world.timeline.find
        for name in self._served:
            faults = [
                Fault(kind, (event.seconds or 0.0) * self._delay_scale)
                for kind in LINK_FAULTS
                for event in find(kind, device=name)
            ]
            fault = Fault("silent") if name in self._asleep else next(iter(faults), None)
            if fault != self._faults.get(name):
                self._faults[name] = fault
                self.servers.set_fault(name, fault)
        if self.broker is not None:
            await (asyncio.to_thread(self.broker.stop) if find("broker_down") else self.broker.start())
