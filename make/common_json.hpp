// These are compiled ahead, for the folders that use JSON.
#include "make/common.hpp"

#include <nlohmann/json.hpp>
