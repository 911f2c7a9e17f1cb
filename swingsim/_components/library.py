"""The models of a DYR file that the detailed model has. A new one is a file, and a name here."""

from swingsim._components.compensators.csvgn1 import CSVGN1
from swingsim._components.component import Device
from swingsim._components.exciters.ac import ESAC1A, ESAC6A, EXAC1, EXAC2
from swingsim._components.exciters.dc import ESDC1A, ESDC2A, EXDC1, EXDC2, IEEET1, IEEET2, IEEEX1
from swingsim._components.exciters.esst1a import ESST1A
from swingsim._components.exciters.esst3a import ESST3A
from swingsim._components.exciters.esst4b import ESST4B
from swingsim._components.exciters.expic1 import EXPIC1
from swingsim._components.exciters.exst1 import EXST1
from swingsim._components.exciters.sexs import SCRX, SEXS
from swingsim._components.governors.gast import GAST
from swingsim._components.governors.ggov1 import GGOV1
from swingsim._components.governors.hygov import HYGOV
from swingsim._components.governors.ieeeg1 import IEEEG1
from swingsim._components.governors.ieesgo import IEESGO
from swingsim._components.governors.tgov1 import TGOV1
from swingsim._components.governors.wsieg1 import WSIEG1
from swingsim._components.inverters.regca1 import REGCA1
from swingsim._components.inverters.regfma1 import REGFMA1
from swingsim._components.loads.cim5bl import CIM5BL
from swingsim._components.loads.ieelal import IEELAL, IEELAR, IEELBL, IEELOW, IEELZN
from swingsim._components.machines.gencls import GENCLS
from swingsim._components.machines.genrou import GENROE, GENROU
from swingsim._components.machines.gensal import GENSAE, GENSAL
from swingsim._components.machines.gentpj1 import GENTPJ1
from swingsim._components.plant_controls.dera1 import DERA1
from swingsim._components.plant_controls.reec import REECA1, REECB1, REECC1
from swingsim._components.plant_controls.repca1 import REPCA1
from swingsim._components.stabilizers.ieeest import IEEEST
from swingsim._components.stabilizers.pss2 import PSS2A, PSS2B
from swingsim._components.stabilizers.st2cut import ST2CUT
from swingsim._components.stabilizers.stab import STAB1, STAB2A

# This is the order of the states of stored results, so a new model goes last in its role.
MODELS: dict[str, type[Device]] = {
    model.__name__: model
    for model in (
        *(GENCLS, GENROU, GENROE, GENSAL, GENSAE, REGFMA1, GENTPJ1),
        *(IEEEST, ST2CUT, PSS2A, PSS2B, STAB1, STAB2A),
        *(SEXS, IEEET1, IEEEX1, EXDC2, ESDC1A, ESDC2A, EXST1, ESST1A, ESST3A, ESST4B, ESAC1A),
        *(SCRX, IEEET2, EXDC1, EXAC1, EXAC2, ESAC6A, EXPIC1),
        *(TGOV1, GAST, HYGOV, IEEEG1, GGOV1, IEESGO, WSIEG1),
        *(DERA1, REPCA1, REECA1, REECB1, REECC1),
        *(REGCA1, CSVGN1),
        *(IEELAL, IEELAR, IEELZN, IEELOW, IEELBL, CIM5BL),
    )
}

# The results of swingsim 0.1 were made with only these.
FIRST_MODELS = (
    *("GENCLS", "GENROU", "GENROE", "GENSAL", "GENSAE", "REGFMA1", "IEEEST", "ST2CUT", "IEELAL"),
    *("SEXS", "IEEET1", "IEEEX1", "EXDC2", "ESDC1A", "ESDC2A", "EXST1", "ESST1A", "ESST3A", "ESST4B", "ESAC1A"),
    *("TGOV1", "GAST", "HYGOV", "IEEEG1", "GGOV1"),
)
