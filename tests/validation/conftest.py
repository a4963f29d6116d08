import sys
from pathlib import Path

# All but the tests are scripts and their modules, which import one another by bare name.
sys.path.append(str(Path(__file__).parent))
collect_ignore = [path.name for path in Path(__file__).parent.glob("*.py")]
collect_ignore = [name for name in collect_ignore if not name.startswith("test_")]
