#include "graph/incremental_network.hpp"

#include <cstring>
#include <numeric>
#include <thread>

namespace r2b2 {
namespace {

/// Bits are compared, since NaN equals nothing and -0 equals 0.
Region differing_region(const float* frame, const FeatureMap& map, const float* image) {
  const auto same = [&](int row, int first, int end) {
    return std::memcmp(frame + map.at(row, first), image + map.bare().at(row, first),
                       sizeof(float) * (end - first) * map.shape.channels) == 0;
  };
  const int width = map.shape.width;
  Region found{map.shape.height, width, 0, 0};
  for (int row = 0; row < map.shape.height; ++row) {
    if (same(row, 0, width)) {
      continue;
    }
    found.top = std::min(found.top, row);
    found.bottom = row + 1;
    while (!same(row, 0, found.left)) {
      --found.left;
    }
    while (!same(row, found.right, width)) {
      ++found.right;
    }
  }
  return found;
}

/// What lies above, below, left and right of the hole.
std::array<Region, 4> parts_outside(Region whole, Region hole) {
  hole = hole & whole;
  if (hole.empty()) {
    return {whole};
  }
  return {{{whole.top, whole.left, hole.top, whole.right},
           {hole.bottom, whole.left, whole.bottom, whole.right},
           {hole.top, whole.left, hole.bottom, hole.left},
           {hole.top, hole.right, hole.bottom, whole.right}}};
}

int total_area(const std::vector<Region>& regions) {
  return std::accumulate(regions.begin(), regions.end(), 0,
                         [](int sum, Region region) { return sum + region.area(); });
}

}  // namespace

/// Keeps two frames, because a search's next query is near either its last query or its best
/// earlier one.
struct IncrementalNetwork::Memory {
  std::thread::id user;
  /// Either is empty until it is needed.
  Frame latest;
  Frame earlier;
  /// For each map, a region outside which `latest` and `earlier` agree.
  std::vector<Region> apart;
};

IncrementalNetwork::IncrementalNetwork(std::vector<FeatureMap> maps, std::vector<Step> steps,
                                       std::vector<int> outputs)
    : maps_(std::move(maps)), steps_(std::move(steps)), outputs_(std::move(outputs)) {
  for (std::size_t i = 0; i + steps_.size() < maps_.size(); ++i) {
    input_area_ += Region::all_of(maps_[i].shape).area();
  }
}

IncrementalNetwork::~IncrementalNetwork() = default;

std::unique_ptr<IncrementalNetwork::Memory> IncrementalNetwork::take_memory() {
  const std::scoped_lock lock(mutex_);
  if (idle_.empty()) {
    return std::make_unique<Memory>();
  }
  const auto own = std::find_if(idle_.begin(), idle_.end() - 1, [](const auto& memory) {
    return memory->user == std::this_thread::get_id();
  });
  std::unique_ptr<Memory> taken = std::move(*own);
  idle_.erase(own);
  return taken;
}

std::vector<Region> IncrementalNetwork::changes(const float* frame,
                                                std::span<const float* const> inputs) const {
  std::vector<Region> changed(maps_.size());
  for (std::size_t i = 0; i < inputs.size(); ++i) {
    changed[i] = frame == nullptr ? Region::all_of(maps_[i].shape)
                                  : differing_region(frame, maps_[i], inputs[i]);
  }
  return changed;
}

void IncrementalNetwork::update(Memory& memory, std::span<const float* const> inputs) const {
  const bool first = memory.latest.empty();
  std::vector<Region> changed = changes(first ? nullptr : memory.latest.data(), inputs);
  if (first) {
    memory.latest.resize(maps_.back().start + maps_.back().size());
    memory.apart.resize(maps_.size());
  } else if (!memory.earlier.empty()) {
    std::vector<Region> other = changes(memory.earlier.data(), inputs);
    if (total_area(other) < total_area(changed)) {
      changed = std::move(other);
      std::swap(memory.latest, memory.earlier);
    }
  }
  // If the new image is close to the previous one, that one's activations are kept too. Otherwise
  // they are overwritten, which is easier on the cache.
  const int area = total_area(changed);
  const bool keep = area > 0 && area < input_area_;
  if (keep) {
    if (memory.earlier.empty()) {
      memory.earlier = memory.latest;
      memory.apart.assign(maps_.size(), {});
    }
    std::swap(memory.latest, memory.earlier);
  }

  float* frame = memory.latest.data();
  for (std::size_t i = 0; i < maps_.size(); ++i) {
    const FeatureMap& map = maps_[i];
    const Step* step = i < inputs.size() ? nullptr : &steps_[i - inputs.size()];
    Region& region = changed[i];
    if (step != nullptr) {
      for (const int input : step->inputs) {
        region = region | changed[input];
      }
      region = first            ? Region::all_of(map.shape)
               : region.empty() ? region
                                : step->layer->reach(region);
    }
    if (keep) {
      for (const Region stale : parts_outside(memory.apart[i], region)) {
        copy_region(stale, memory.earlier.data(), map, frame, map);
      }
    }
    memory.apart[i] = keep ? region : memory.apart[i] | region;
    if (step == nullptr) {
      copy_region(region, inputs[i], map.bare(), frame, map);
    } else if (!region.empty()) {
      step->layer->compute(frame, region);
    }
  }
}

void IncrementalNetwork::run(std::span<const float* const> inputs,
                             std::span<float* const> outputs) {
  std::unique_ptr<Memory> memory = take_memory();
  memory->user = std::this_thread::get_id();
  update(*memory, inputs);
  for (std::size_t i = 0; i < outputs.size(); ++i) {
    const FeatureMap& map = maps_[outputs_[i]];
    copy_region(Region::all_of(map.shape), memory->latest.data(), map, outputs[i], map.bare());
  }
  const std::scoped_lock lock(mutex_);
  idle_.push_back(std::move(memory));
}

}  // namespace r2b2
