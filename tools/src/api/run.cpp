#include "api/run.hpp"

#include <fmt/core.h>

#include "data/support/files.hpp"
#include "data/support/yaml_settings.hpp"
#include "runs/shard.hpp"

namespace r2b2 {

void resolve(RunOptions& run, RunKind kind, const Inputs& inputs, const Context& context) {
  run.checksums.insert(inputs.checksums.begin(), inputs.checksums.end());
  if (!run.out.empty() || context.platform.results.empty()) {
    return;
  }
  std::string identity = to_yaml(context.settings);
  for (const auto& [name, checksum] : run.checksums) {
    identity += checksum;
  }
  run.out = context.platform.results /
            fmt::format("{}-{}", command_of(kind), sha256(identity).substr(0, 8));
  if (const Shard shard = Shard::parse(run.shard); !run.shard.empty() && !shard.from_slurm) {
    run.out /= shard.folder();
  }
}

}  // namespace r2b2
