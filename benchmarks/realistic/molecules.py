"""Rigid torsion scans of real molecules, with RDKit's MMFF94 energy in kcal/mol."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from manypeaks.engine.core.arrays import Vector

TURN = (-180.0, 180.0)


@dataclass(frozen=True)
class TorsionScan:
    """The energy as a function of torsion angles in degrees, above that of the reference shape.

    The reference shape is relaxed from the one with every torsion at 180 degrees. Its bond lengths
    and bond angles are then held fixed.
    """

    smiles: str
    torsions: Sequence[tuple[int, int, int, int]]
    """The four atoms of each torsion, numbered as in `smiles`, and then the hydrogens."""

    def __call__(self, angles: Vector) -> float:
        """Return the energy with the torsions at these angles."""
        _, conformer, field, reference, energy = self._model
        # Turning on from the last shape would let rounding errors make repeats differ.
        conformer.SetPositions(reference)
        self._turn(conformer, angles.tolist())
        return float(field.CalcEnergy(conformer.GetPositions().ravel().tolist()) - energy)

    def _turn(self, conformer: Any, angles: Sequence[float]) -> None:
        from rdkit.Chem.rdMolTransforms import SetDihedralDeg

        for atoms, angle in zip(self.torsions, angles, strict=True):
            SetDihedralDeg(conformer, *atoms, angle)

    @functools.cached_property
    def _model(self) -> tuple[Any, Any, Any, Any, float]:
        """The molecule, its conformer and force field, and the reference shape and its energy."""
        # RDKit is large, so it is imported only when a molecule is evaluated.
        from rdkit import Chem
        from rdkit.Chem import AllChem

        molecule = Chem.AddHs(Chem.MolFromSmiles(self.smiles))
        AllChem.EmbedMolecule(molecule, randomSeed=1)
        conformer = molecule.GetConformer()
        self._turn(conformer, [180.0] * len(self.torsions))
        properties = AllChem.MMFFGetMoleculeProperties(molecule)
        field = AllChem.MMFFGetMoleculeForceField(molecule, properties)
        field.Minimize(maxIts=10_000, forceTol=1e-8, energyTol=1e-12)
        reference = conformer.GetPositions()
        return molecule, conformer, field, reference, field.CalcEnergy(reference.ravel().tolist())


def chain(smiles: str, torsions: int) -> TorsionScan:
    """Return the scan of the first torsions along an unbranched chain of atoms."""
    return TorsionScan(smiles, [(at, at + 1, at + 2, at + 3) for at in range(torsions)])


def both_ways(angles: tuple[float, ...]) -> list[tuple[float, ...]]:
    """Return a conformer of a symmetric chain, as read from each end."""
    return [angles, angles[::-1]]


def with_mirror_images(conformers: Sequence[Sequence[float]]) -> list[Sequence[float]]:
    """Add each conformer's mirror image, unless it is planar and so its own."""
    chiral = [each for each in conformers if any(angle % 180 for angle in each)]
    return [*conformers, *([-angle for angle in each] for each in chiral)]
