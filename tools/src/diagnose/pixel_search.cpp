#include "diagnose/pixel_search.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "data/datasets/sample.hpp"
#include "data/image/crop.hpp"
#include "data/support/thread_pool.hpp"
#include "models/adapter/conventions.hpp"

namespace r2b2 {
namespace {

/// A random sample. With many classes, it takes a few images from each of some classes: it takes
/// several images of one class to show that the class belongs to another output.
std::vector<int> diagnosis_ids(const Dataset& data, bool thorough) {
  constexpr int kClassmates = 3;
  const int count = std::min(data.size(), data.shape.size() > 50'000 && !thorough ? 24 : 100);
  std::vector<int> order = random_order(data.labels, count, Rng(0));
  std::map<int, int> turn_of_class;
  std::map<int, int> seen;
  std::vector<int> turns(data.size());
  for (const int id : order) {
    const int label = data.labels[id];
    const int turn = turn_of_class.emplace(label, turn_of_class.size()).first->second;
    turns[id] = ++seen[label] <= kClassmates ? turn : data.size();
  }
  if (std::ssize(seen) * kClassmates > count) {
    std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return turns[a] < turns[b]; });
  }
  order.resize(count);
  return order;
}

/// Transforms `image` so that preprocessing it by `current` gives the input that `wanted` would
/// give.
Image as_if_opened(const Image& image, const ModelOptions& current, const ModelOptions& wanted) {
  const int channels = image.shape.channels;
  const int plane = image.shape.height * image.shape.width;
  const PixelMap applied(current, channels);
  const PixelMap meant(wanted, channels);
  const auto start = [&](const ModelOptions& options, int channel) {
    return plane *
           (options.channels == ModelOptions::Channels::kBgr ? channels - 1 - channel : channel);
  };
  Image sent(image.shape);
  for (int channel = 0; channel < channels; ++channel) {
    const float scale = meant.scale[channel] / applied.scale[channel];
    const float offset = (meant.offset[channel] - applied.offset[channel]) / applied.scale[channel];
    const auto from = image.pixels.begin() + start(wanted, channel);
    std::transform(from, from + plane, sent.pixels.begin() + start(current, channel),
                   [&](float pixel) { return pixel * scale + offset; });
  }
  return sent;
}

/// Whether `a` and `b` agree in every channel. Each holds one value for all channels, one value per
/// channel, or nothing, which stands for `plain`.
bool same_in_each_channel(const std::vector<double>& a, const std::vector<double>& b,
                          double plain) {
  const auto at = [&](const std::vector<double>& values, std::size_t channel) {
    return values.empty() ? plain : values[std::min(channel, values.size() - 1)];
  };
  for (std::size_t channel = 0; channel < std::max(a.size(), b.size()); ++channel) {
    if (at(a, channel) != at(b, channel)) {
      return false;
    }
  }
  return true;
}

}  // namespace

std::vector<ModelOptions> usual_conventions(int channels) {
  std::vector<ModelOptions> all;
  for (const ModelOptions::Channels order :
       {ModelOptions::Channels::kRgb, ModelOptions::Channels::kBgr}) {
    const auto add = [&](double range, std::vector<double> mean, std::vector<double> deviation) {
      all.push_back({.mean = std::move(mean),
                     .std = std::move(deviation),
                     .input_range = range,
                     .channels = order});
    };
    add(1, {0}, {1});
    add(255, {0}, {1});
    add(1, {0.5}, {0.5});
    if (channels == 1) {
      add(1, {0.1307}, {0.3081});  // MNIST's, and Fashion-MNIST's.
      add(1, {0.286}, {0.353});
    }
    if (channels != 3) {
      break;
    }
    add(1, {0.485, 0.456, 0.406}, {0.229, 0.224, 0.225});  // ImageNet's, and two for CIFAR-10.
    if (order == ModelOptions::Channels::kRgb) {
      add(1, {0.4914, 0.4822, 0.4465}, {0.2023, 0.1994, 0.201});
      add(1, {0.4914, 0.4822, 0.4465}, {0.247, 0.2435, 0.2616});
    } else {
      add(255, {103.939, 116.779, 123.68}, {1});  // Caffe's.
    }
  }
  return all;
}

std::string flags_between(const ModelOptions& from, const ModelOptions& to) {
  std::vector<std::string> flags;
  if (const bool bgr = to.channels == ModelOptions::Channels::kBgr;
      bgr != (from.channels == ModelOptions::Channels::kBgr)) {
    flags.emplace_back(bgr ? "--channels bgr" : "--channels rgb");
  }
  if (to.input_range.value_or(1) != from.input_range.value_or(1)) {
    flags.push_back(fmt::format("--input-range {}", to.input_range.value_or(1)));
  }
  if (!same_in_each_channel(from.mean, to.mean, 0)) {
    flags.push_back(fmt::format("--mean {}", fmt::join(to.mean, ",")));
  }
  if (!same_in_each_channel(from.std, to.std, 1)) {
    flags.push_back(fmt::format("--std {}", fmt::join(to.std, ",")));
  }
  return join(flags, " ");
}

PixelSearch::PixelSearch(const LabeledData& loaded, Monitor monitor, bool thorough)
    : loaded_(loaded), monitor_(std::move(monitor)) {
  const std::vector<int> ids = diagnosis_ids(loaded.stated, thorough);
  std::vector<std::optional<Image>> images(ids.size());
  run_jobs(ids.size(), loaded.jobs, monitor_, "", [&](std::size_t i) {
    try {
      images[i] = loaded.stated.image(ids[i]);
    } catch (const InputError&) {
      return;  // It is left to the run, which may never need this file.
    }
  });
  for (std::size_t i = 0; i < ids.size(); ++i) {
    if (images[i]) {
      requested_.images.push_back(std::move(*images[i]));
      requested_.labels.push_back(loaded.stated.labels[ids[i]]);
      ids_.push_back(ids[i]);
    }
  }
}

std::vector<Framing> PixelSearch::other_framings() const {
  const Dataset originals = unfitted(loaded_.stated);
  const Shape shape = loaded_.data.shape;
  const std::vector<std::pair<std::string, DatasetOptions>> ways = {
      {"--crop 0.875", {.crop = 0.875}},
      {"--crop 1", {.crop = 1.0}},
      {"--resize in place of --crop", {.resize = true}}};
  const auto original_of = [&](int id) {
    return at_bit_depth(originals.image(id), loaded_.bit_depth.value_or(16), originals.name);
  };
  const auto needs_no_framing = [&](int id, const Image& requested) {
    Image original = original_of(id);
    return original.shape.height == shape.height && original.shape.width == shape.width &&
           fitted(std::move(original), shape, {.resize = true}, originals.name).pixels ==
               requested.pixels;
  };
  if (std::equal(ids_.begin(), ids_.end(), requested_.images.begin(), needs_no_framing)) {
    return {};
  }
  std::vector<Framing> framings;
  framings.reserve(ways.size());
  for (const auto& way : ways) {
    framings.push_back({way.first, {}, requested_.labels});
  }
  for (const int id : ids_) {
    const Image original = original_of(id);
    for (std::size_t i = 0; i < ways.size(); ++i) {
      framings[i].images.push_back(fitted(original, shape, ways[i].second, originals.name));
    }
  }
  const auto is_requested = [&](const Framing& framing) {
    return std::equal(framing.images.begin(), framing.images.end(), requested_.images.begin(),
                      [](const Image& a, const Image& b) { return a.pixels == b.pixels; });
  };
  std::erase_if(framings, is_requested);
  return framings;
}

void PixelSearch::put_misses_first(const std::vector<bool>& right, std::vector<Guess>& guesses) {
  const auto reorder = [&](auto& values) {
    std::remove_reference_t<decltype(values)> sorted;
    for (const bool turn : {false, true}) {
      for (std::size_t i = 0; i < values.size(); ++i) {
        if (right[i] == turn) {
          sorted.push_back(std::move(values[i]));
        }
      }
    }
    values = std::move(sorted);
  };
  reorder(ids_);
  reorder(requested_.images);
  reorder(requested_.labels);
  reorder(guesses);
}

std::vector<Guess> PixelSearch::guesses(
    const Framing& framing, const ModelOptions& conventions,
    const std::function<bool(const std::vector<Guess>&)>& give_up) const {
  const ProbedModel& model = loaded_.model;
  const bool rescales = !flags_between(model.conventions, conventions).empty();
  const auto guess_for = [&](std::size_t i) {
    Guess guess{framing.labels[i]};
    try {
      Answer answer = model.classifier->classify(
          rescales ? as_if_opened(framing.images[i], model.conventions, conventions)
                   : framing.images[i]);
      guess.answer = answer.label();
      guess.log_probabilities = std::move(answer.log_probabilities);
    } catch (const ModelError&) {
      return guess;
    } catch (const std::exception&) {
      if (!rescales) {  // Otherwise the caller's function may just insist on its range.
        throw;
      }
    }
    return guess;
  };
  // The guesses are made one for each thread at a time, and judged in order. So the result doesn't
  // depend on the number of threads.
  const std::size_t count = framing.images.size();
  const std::size_t together = give_up ? thread_count(loaded_.jobs) : count;
  std::vector<Guess> all;
  std::vector<Guess> ahead;
  for (std::size_t i = 0; i < count && !(give_up && give_up(all)); ++i) {
    if (i % together == 0) {
      ahead.resize(std::min(together, count - i));
      run_jobs(ahead.size(), loaded_.jobs, monitor_, "",
               [&](std::size_t k) { ahead[k] = guess_for(i + k); });
    }
    all.push_back(std::move(ahead[i % together]));
  }
  return all;
}

}  // namespace r2b2
