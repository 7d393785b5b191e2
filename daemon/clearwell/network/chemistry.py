"""The water's chemistry, as a site states it."""

from pydantic import Field

from clearwell.settings import NodeId, Settings

CHLORINE_G_MOL = 70.906


class Contaminant(Settings):
    """A substance that consumes chlorine at once. The default is potassium cyanide."""

    name: str = "potassium cyanide"
    molar_mass_g_mol: float = Field(65.12, gt=0)
    chlorine_mol_per_mol: float = Field(1.0, gt=0)

    @property
    def chlorine_demand(self) -> float:
        """Grams of chlorine consumed by one gram."""
        return self.chlorine_mol_per_mol * CHLORINE_G_MOL / self.molar_mass_g_mol


class Chemistry(Settings):
    """With A chlorine and D organic carbon: dA/dt = -k1 A D - (bulk + wall) A, and dD/dt = -k2 A D."""

    source_chlorine_mg_l: float = Field(2.0, ge=0)
    source_chlorine_by_node_mg_l: dict[NodeId, float] = Field(default_factory=dict)
    source_carbon_mg_l: float = Field(1.0, ge=0)
    k1_l_mg_h: float = Field(0.09, ge=0)
    k2_l_mg_h: float = Field(0.27, gt=0)
    bulk_decay_per_day: float = Field(0.0, ge=0)
    wall_decay_m_per_day: float = Field(0.0, ge=0)
    ph: float = Field(7.5, ge=0, le=14)
    minimum_residual_mg_l: float | None = Field(None, ge=0)
    contaminant: Contaminant = Contaminant()

    @property
    def minimum_mg_l(self) -> float:
        """The least residual that disinfects: as stated, or else by pH."""
        if self.minimum_residual_mg_l is not None:
            return self.minimum_residual_mg_l
        return 0.5 if self.ph < 8 else 0.6
