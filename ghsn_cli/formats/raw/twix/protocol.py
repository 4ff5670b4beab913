"""What a Siemens protocol says of a scan's kind, size and parameters."""

import re
from dataclasses import dataclass
from typing import Any

from ghsn_cli.assembly.raw.readouts import Extent, unsupported
from ghsn_cli.errors import InputError
from ghsn_cli.formats.raw.scanner_facts import digits, known, positive, positives
from ghsn_cli.model.header import Header

_SECTIONS = ("MeasYaps", "Phoenix", "Dicom", "Config", "Meas")
_TRAJECTORIES = {2: "radial", 4: "spiral", 8: "BLADE"}
_SEPARATE_REFERENCE_MODES = (0x4, 0x8, 0x100, 0x200)  # GRE, a prescan, EPI, TSE
_MOST_ROUNDING_STEPS = 4  # that a sequence adds to suit its acceleration


@dataclass(frozen=True)
class Protocol:
    sections: dict[str, Any]

    def value(self, path: str) -> Any:
        """The first section's value at a path such as `alTE.0`, or None."""
        for section in _SECTIONS:
            node = self.sections.get(section)
            try:
                for step in path.split("."):
                    node = node[int(step) if step.isdigit() else step]  # type: ignore[index]
            except (LookupError, TypeError):
                continue
            if node not in ("", []):
                return node
        return None

    def number(self, path: str) -> float:
        value = self.value(path)
        is_hexadecimal = isinstance(value, str) and re.fullmatch("0x[0-9a-fA-F]{1,16}", value)
        return positive(int(value, 16) if is_hexadecimal else value)

    def text(self, path: str) -> str:
        value = self.value(path)
        return f"{value:.0f}" if isinstance(value, float) else str(value or "").strip()

    @property
    def is_pulseq(self) -> bool:
        return "pulseq" in self.text("tSequenceFileName").lower()

    @property
    def sequence_file(self) -> tuple[str, str]:
        """A Pulseq file's signature and name."""
        name = self.text("sWipMemBlock.tFree") or self.text("sWiPMemBlock.tFree")
        return self.text("tSequenceVariant"), name

    @property
    def has_separate_reference(self) -> bool:
        return self.number("sPat.ucRefScanMode") in _SEPARATE_REFERENCE_MODES

    @property
    def dwell(self) -> float:
        """Microseconds a sample; 0 for Pulseq, whose readouts the protocol does not set."""
        return 0 if self.is_pulseq else self.number("sRXSPEC.alDwellTime.0") / 1000

    def noise_dwell(self, samples: int) -> float:
        """Noise readouts do not record their dwell time. These are siemens_to_ismrmrd's values."""
        name = self.text("tProtocolName")
        if name == "AdjQuietCoilSens":
            return 4
        if name == "AdjCoilSens" or "XA" in self.text("SoftwareVersions"):
            return 5
        return 7680 / max(1, samples)

    @property
    def is_cartesian(self) -> bool:
        return self.number("sKSpace.ucTrajectory") <= 1

    def require_supported(self, has_trajectory: bool) -> None:
        sequence = self.text("tSequenceFileName").lower().rpartition("\\")[2]
        if self.is_pulseq:
            return
        if self.number("sSliceAcceleration.lMultiBandFactor") > 1:
            raise unsupported("a simultaneous multi-slice scan")
        if {"svs", "csi"} & set(sequence.split("_")):
            raise unsupported("spectroscopy")
        if not (self.is_cartesian or has_trajectory):
            kind = _TRAJECTORIES.get(int(self.number("sKSpace.ucTrajectory")), "custom")
            raise InputError(
                f"this is a non-Cartesian scan ({kind}), and twix stores no trajectory. "
                "Give one with ⟨trajectory⟩."
            )

    def spaces(self) -> tuple[tuple[Extent, ...], tuple[Extent, ...]]:
        """Encoded and recon: square pixels at the base resolution, with no interpolation."""
        if self.is_pulseq:
            return (Extent(),) * 3, (Extent(),) * 3
        thickness, phase_fov, read_fov = (
            self.number(f"sSliceArray.asSlice.0.{name}")
            for name in ("dThickness", "dPhaseFOV", "dReadoutFOV")
        )
        columns = int(self.number("sKSpace.lBaseResolution"))
        rows = round(columns * phase_fov / read_fov) if read_fov else 0
        images = int(self.number("sKSpace.lImagesPerSlab"))
        read_factor = self.number("flReadoutOSFactor") or 2
        recon = Extent(images, thickness), Extent(rows, phase_fov), Extent(columns, read_fov)
        encoded = (
            self._encoded(recon[0], "Slice", "lPartitions"),
            self._encoded(recon[1], "Phase", "lPhaseEncodingLines"),
            Extent(round(columns * read_factor), read_fov * read_factor),
        )
        return encoded, recon

    def _encoded(self, recon: Extent, direction: str, count: str) -> Extent:
        steps = int(self.number(f"sKSpace.{count}"))
        # The dialog has only what was typed in, which TSE raises to fill its echo trains.
        names = f"{direction.lower()}Oversampling", f"fl{direction}OS"
        stated = self.number(names[0]) or self.number(names[1])
        factor = 1 + (stated or self.number(f"sKSpace.d{direction}OversamplingForDialog"))
        unextended = recon.size * (self.number(f"sKSpace.d{direction}Resolution") or 1)
        if not stated and 0 < unextended * factor < steps - _MOST_ROUNDING_STEPS:
            factor = steps / unextended  # not every version states its oversampling
        return Extent(min(steps, round(recon.size * factor)) or steps, recon.millimetres * factor)

    def header(self, echoes: list[int]) -> Header:
        """The acquisition's parameters and the patient's details."""
        acquisition = known(
            Manufacturer="SIEMENS",
            ManufacturerModelName=self.text("ManufacturersModelName"),
            MagneticFieldStrength=self.number("flMagneticFieldStrength"),
            ImagingFrequency=self.number("sTXSPEC.asNucleusInfo.0.lFrequency") / 1e6,
            ProtocolName=self.text("tProtocolName"),
            PatientPosition=self.text("tPatientPosition"),
        )
        if not self.is_pulseq:
            acquisition |= known(
                RepetitionTime=self.number("alTR.0") / 1000,
                EchoTime=positives(self.number(f"alTE.{echo}") / 1000 for echo in echoes),
                FlipAngle=self.number("adFlipAngleDegree.0"),
            )
        patient = known(
            PatientName=self.text("tPatientName"),
            PatientID=self.text("PatientID"),
            PatientBirthDate=digits(self.text("PatientBirthDay"), 8),
            PatientSex={1: "F", 2: "M", 3: "O"}.get(int(self.number("lPatientSex"))),
            PatientWeight=self.number("flUsedPatientWeight"),
            InstitutionName=self.text("InstitutionName"),
        )
        return Header(acquisition=acquisition, patient=patient)
