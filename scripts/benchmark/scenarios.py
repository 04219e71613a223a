"""The figures that are reported, their targets, and the trials that each comes from."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

from . import replay_trials, sip_trials, trials
from .trials import Maker
from .wrk import Run

Results = dict[Maker, list[Run]]

UNITS = {"rate": "{:,.0f}/s", "p99_ms": "{:.1f} ms", "cpu_us": "{:.0f} µs",
         "memory_mb": "{:.0f} MB"}
BOUNDS: dict[str, Callable[[float, float], bool]] = {
    "at least": operator.ge, "at most": operator.le, "over": operator.gt, "under": operator.lt}


@dataclass(frozen=True)
class Figure:
    """A field of `Run`. With `against`, it is a ratio to the highest of those trials."""

    title: str
    field: str
    trial: Maker
    against: tuple[Maker, ...] = ()
    target: tuple[str, float] | None = None

    @property
    def needs(self) -> tuple[Maker, ...]:
        return (self.trial, *self.against)

    def readings(self, results: Results, trial: Maker) -> list[float]:
        return [getattr(run, self.field) for run in results[trial]]

    def ours(self, results: Results) -> float:
        readings = self.readings(results, self.trial)
        return max(readings) if self.field == "memory_mb" else median(readings)

    def theirs(self, results: Results) -> float:
        return max((median(self.readings(results, each)) for each in self.against), default=1)

    def value(self, results: Results) -> float:
        return self.ours(results) / self.theirs(results)

    def is_met(self, results: Results) -> bool:
        return not self.target or BOUNDS[self.target[0]](self.value(results), self.target[1])


SOFTHSM = (trials.softhsm_two_threads, trials.softhsm_two_processes)
SLOW_CEILING = trials.SLOW_SESSIONS * 1e6 / trials.SLOW_LATENCY_US

SCENARIOS = {
    "signing": [
        Figure("Signing rate with a token that costs only its ECDSA, to secsipidx's", "rate",
               trials.memory_token_signing, (trials.secsipidx_signing,), ("at least", 1.3)),
        Figure("Signing p99 with that token, to secsipidx's", "p99_ms",
               trials.memory_token_signing, (trials.secsipidx_signing,), ("under", 1)),
        Figure("CPU for a signature with that token", "cpu_us", trials.memory_token_signing),
        Figure("Signing rate with SoftHSM, to secsipidx's", "rate", trials.signing,
               (trials.secsipidx_signing,)),
        Figure("Signing rate with SoftHSM, to a bare loop's", "rate", trials.signing, SOFTHSM),
        Figure("Signing p99 with SoftHSM, to secsipidx's", "p99_ms", trials.signing,
               (trials.secsipidx_signing,), ("under", 1)),
        Figure("CPU for a signature with SoftHSM", "cpu_us", trials.signing),
        Figure("Memory while signing", "memory_mb", trials.signing, target=("under", 64)),
    ],
    "auditing": [
        Figure("Signing rate, to that with no audit records", "rate", trials.signing,
               (trials.unaudited_signing,), ("over", 0.9)),
    ],
    "brands": [
        Figure("Signing rate with 10,000 brands, on the third of calls at A, to none", "rate",
               trials.signing_with_brands, (trials.memory_token_signing,), ("over", 0.95)),
        Figure("The same with a brand on every call", "rate",
               trials.branded_signing, (trials.memory_token_signing,), ("over", 0.95)),
        Figure("Memory with 10,000 brands", "memory_mb", trials.branded_signing),
    ],
    "processes": [
        Figure("Signing rate with two custodians, to one", "rate", trials.two_custodians,
               (trials.one_custodian,)),
    ],
    "pool": [
        Figure("Signing rate with a 5 ms token, 32 sessions and 64 or more connections", "rate",
               trials.slow_token, target=("at least", 0.85 * SLOW_CEILING)),
        Figure("The same, to a bare loop's on that token", "rate", trials.slow_token,
               (trials.slow_token_bare_loop,)),
    ],
    "verification": [
        Figure("Verification rate, to secsipidx's", "rate", trials.verification,
               (trials.secsipidx_verification,), ("at least", 3)),
        Figure("Verification CPU, to bare OpenSSL's", "cpu_us", trials.verification,
               (trials.openssl_verification,), ("at most", 1.6)),
        Figure("Verification p99, to secsipidx's", "p99_ms", trials.verification,
               (trials.secsipidx_verification,), ("under", 1)),
        Figure("CPU for a verification", "cpu_us", trials.verification),
        Figure("Memory while verifying", "memory_mb", trials.verification, target=("under", 64)),
    ],
    "redirect": [
        Figure("SIP signing rate with the ECDSA-only token, to Kamailio's", "rate",
               sip_trials.sip_signing, (sip_trials.kamailio_signing,), ("at least", 1)),
        Figure("SIP signing p99, to Kamailio's", "p99_ms", sip_trials.sip_signing,
               (sip_trials.kamailio_signing,), ("under", 1)),
        Figure("CPU for a SIP signature", "cpu_us", sip_trials.sip_signing),
        Figure("SIP verification rate, to Kamailio's", "rate", sip_trials.sip_verification,
               (sip_trials.kamailio_verification,), ("at least", 2)),
        Figure("SIP verification p99, to Kamailio's", "p99_ms", sip_trials.sip_verification,
               (sip_trials.kamailio_verification,), ("under", 1)),
        Figure("CPU for a SIP verification", "cpu_us", sip_trials.sip_verification),
    ],
    "certificates": [
        Figure("Verification rate with 10,000 certificates, to one", "rate",
               trials.many_certificates, (trials.verification,), ("at least", 0.85)),
        Figure("Memory with 10,000 certificates", "memory_mb", trials.many_certificates),
    ],
    "crl": [
        Figure("Verification rate with a CRL of 100,000, to none", "rate",
               trials.large_crl, (trials.verification,), ("at least", 0.85)),
        Figure("Memory with a CRL of 100,000", "memory_mb", trials.large_crl),
    ],
    "replay": [
        Figure("Verification rate with replay detection, to none", "rate",
               replay_trials.replays_on_one_node, (replay_trials.replays_unchecked,),
               ("at least", 0.95)),
        Figure("The same with Redis on the same cores", "rate", replay_trials.replays_in_redis,
               (replay_trials.replays_unchecked,), ("at least", 0.7)),
        Figure("Verification CPU with replay detection, to none", "cpu_us",
               replay_trials.replays_on_one_node, (replay_trials.replays_unchecked,)),
        Figure("The same with Redis, whose own CPU is left out", "cpu_us",
               replay_trials.replays_in_redis, (replay_trials.replays_unchecked,)),
    ],
}
