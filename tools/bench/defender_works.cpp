#include <malloc.h>

#include <bit>
#include <numeric>

#include "attack/attacks.hpp"
#include "attack/counting_oracle.hpp"
#include "data/image/pixels.hpp"
#include "data/support/thread_pool.hpp"
#include "defense/track_index.hpp"
#include "meter.hpp"
#include "models/runtimes/remote/remote_model.hpp"
#include "models/runtimes/torch/torch_runtime.hpp"
#include "r2b2/dataset.hpp"
#include "r2b2/defender.hpp"
#include "r2b2/onnx.hpp"
#include "r2b2/torchscript.hpp"

namespace r2b2 {

struct DefenderProblem {
  std::string dataset;
  std::string model;
  std::string defender;
  /// If set, the queries are these, and the data set's images are enlarged to their size.
  std::string photos;
  int tracks = 0;
  /// In each of the turns that two sides take.
  int queries = 100;
  std::vector<std::string> attacks;
  std::string url;
};
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE_WITH_DEFAULT(DefenderProblem, dataset, model, defender, photos,
                                                tracks, queries, attacks, url)

namespace {

struct DefendedSubject {
  explicit DefendedSubject(const Json& json)
      : problem(nlohmann::json(json).get<DefenderProblem>()),
        data(load_dataset(problem.photos.empty() ? problem.dataset : problem.photos)),
        others(load_dataset(problem.dataset, {.split = Split::kTrain})),
        model(problem.photos.empty() ? load_classifier(problem.model, {.input_shape = data.shape})
                                     : load_onnx_classifier(problem.model)),
        kit(load_defender_kit(problem.defender)) {}

  [[nodiscard]] Image enlarged(const Image& image) const {
    return image.shape == data.shape ? image : resized(image, data.shape.height, data.shape.width);
  }

  /// Earlier traffic: the training images, then mirrored, then both moved in steps of 4 pixels.
  [[nodiscard]] Image earlier_image(int number) const {
    constexpr std::array kSteps = {0, 4, -4, 8, -8};
    const int round = number / others.size();
    const Image image =
        shifted(others.image(number % others.size()), kSteps[round / 2 % 3], kSteps.at(round / 6));
    return enlarged(round % 2 == 0 ? image : mirrored(image));
  }

  void attack(Classifier& target, const std::string& spec, int number) const {
    const Threat threat{.epsilon = *kit.epsilon, .queries = 2 * problem.queries};
    CountingOracle(target, {data.image(number), data.labels[number], {}, threat})
        .run(make_attack(Spec::parse(spec), {}), Rng(number));
  }

  DefenderProblem problem;
  Dataset data;
  Dataset others;
  std::shared_ptr<Classifier> model;
  DefenderKit kit;
};

double heap_bytes() {
#if __GLIBC_PREREQ(2, 33)
  const auto heap = mallinfo2();
#else
  const auto heap = mallinfo();  // Its counts end at 2 GB.
#endif
  return static_cast<double>(heap.uordblks + heap.hblkhd);
}

/// A defender that tells where its time goes.
class ProfiledDefender : public Classifier {
 public:
  struct Seconds {
    double model = 0;
    double purifier = 0;
    double witness = 0;
    /// From a query's purifier to its model, which is mostly the search for its track.
    double search = 0;
  };

  /// While the tracks are laid down, no network runs.
  explicit ProfiledDefender(const DefendedSubject& subject)
      : Classifier(subject.model->input_shape(), subject.model->classes()),
        defender_(timed(subject.model, spent_.model),
                  {.kit = timed(subject.kit), .memory = 2000, .seed = 0}) {
    for (int i = 0; std::cmp_less(tracks(), subject.problem.tracks); ++i) {
      defender_.classify(subject.earlier_image(i));
    }
    filling_ = false;
  }

  [[nodiscard]] std::uint64_t tracks() const { return defender_.stats().tracks; }
  /// Since the last call.
  Seconds take_seconds() { return std::exchange(spent_, {}); }

 private:
  using Clock = std::chrono::steady_clock;

  std::vector<Answer> answer(std::span<const Image> images) override {
    std::vector<Answer> answers;
    for (const Image& image : images) {
      is_new_query_ = true;
      answers.push_back(defender_.classify(image));
      end_search();  // A repeated query doesn't reach the model.
    }
    return answers;
  }

  void end_search() {
    if (const auto start = std::exchange(search_start_, std::nullopt)) {
      spent_.search += std::chrono::duration<double>(Clock::now() - *start).count();
    }
  }

  std::shared_ptr<Classifier> timed(const std::shared_ptr<Classifier>& network, double& seconds) {
    return make_classifier(input_shape(), classes(), [this, network, &seconds](const Image& image) {
      end_search();
      std::vector<float> scores(classes());
      if (!filling_) {
        seconds += seconds_of([&] { scores = network->classify(image).log_probabilities; });
      }
      return scores;
    });
  }

  DefenderKit timed(DefenderKit kit) {
    kit.witness = kit.witness ? timed(kit.witness, spent_.witness) : nullptr;
    kit.purifier = [this, purifier = kit.purifier](const Image& image) {
      if (filling_) {
        return Image(image.shape);
      }
      Image estimate;
      spent_.purifier += seconds_of([&] { estimate = purifier(image); });
      if (std::exchange(is_new_query_, false)) {
        search_start_ = Clock::now();
      }
      return estimate;
    };
    return kit;
  }

  bool filling_ = true;
  bool is_new_query_ = false;
  std::optional<Clock::time_point> search_start_;
  Seconds spent_;
  Defender defender_;
};

Json time_defender(const Json& json) {
  constexpr int kTurns = 20;
  const DefendedSubject subject(json);
  const int queries = subject.problem.queries;
  const double heap_before = heap_bytes();
  const auto defender = std::make_shared<ProfiledDefender>(subject);
  Json result = {{"tracks", defender->tracks()}, {"bytes", heap_bytes() - heap_before}};

  // The two take turns, so that both meet the same machine, and each turn is long enough to warm
  // the caches. The first, in which the networks take their memory, is not counted.
  const auto compare = [&](const std::function<void(Classifier&)>& turn) {
    Meter bare(subject.model);
    Meter defended(defender);
    for (int i = 0; i <= kTurns; ++i) {
      turn(i > 0 ? static_cast<Classifier&>(defended) : *defender);
      for (int number = 0; number < queries; ++number) {
        (i > 0 ? bare : *subject.model).classify(subject.earlier_image(number));
      }
      if (i == 0) {
        defender->take_seconds();
      }
    }
    const auto [model, purifier, witness, search] = defender->take_seconds();
    const double rest = defended.seconds - model - purifier - witness - search;
    return Json{
        {"bare", bare.seconds / bare.images},   {"defended", defended.seconds / defended.images},
        {"model", model / defended.images},     {"purifier", purifier / defended.images},
        {"witness", witness / defended.images}, {"search", search / defended.images},
        {"rest", rest / defended.images}};
  };
  int number = 0;
  result["innocent"] = compare([&](Classifier& target) {
    for (int i = 0; i < queries; ++i) {
      target.classify(subject.data.image(number++));
    }
  });
  for (const std::string& spec : subject.problem.attacks) {
    result[spec] = compare([&](Classifier& target) { subject.attack(target, spec, number++); });
  }
  return result;
}

/// What a defender searches for while each attack runs against it.
std::vector<Image> searches_under_attack(const DefendedSubject& subject) {
  constexpr int kImagesEach = 2;
  const DefenderKit& kit = subject.kit;
  Defender defender(subject.model, {.kit = kit, .seed = 0});
  std::vector<Image> searches;
  const auto listener =
      make_classifier(subject.data.shape, defender.classes(), [&](const Image& query) {
        const Image estimate = kit.purifier(query);
        const bool looks_clean = rms_distance(estimate, Image(query.shape)) <= *kit.clean_level;
        searches.push_back(
            looks_clean ? query : clip_around(difference(query, estimate), query, *kit.epsilon));
        return defender.classify(query).log_probabilities;
      });
  int number = 0;
  for (const std::string& spec : subject.problem.attacks) {
    for (int i = 0; i < kImagesEach; ++i) {
      subject.attack(*listener, spec, number++);
    }
  }
  return searches;
}

/// A defender's index of tracks, with the images and sketches that went into it.
struct FilledIndex {
  FilledIndex(const DefendedSubject& subject, int tracks)
      : index(subject.data.shape, *subject.kit.match_radius, *subject.kit.epsilon, Rng(0)) {
    for (int i = 0; i < tracks; ++i) {
      add(index.key_of(subject.earlier_image(i)));
    }
  }

  void add(const TrackIndex::Key& key) {
    sketches.push_back(key.sketch);
    index.push_back(key.sketch, firsts.emplace_back(to_bytes(key.image)).data());
  }

  [[nodiscard]] std::optional<std::size_t> oldest_match(std::span<const std::size_t> candidates,
                                                        const TrackIndex::Key& key) const {
    const std::vector<std::size_t> matches = index.matches_among(candidates, key);
    return matches.empty() ? std::nullopt : std::optional(std::ranges::min(matches));
  }

  [[nodiscard]] std::vector<std::size_t> by_plain_scan(const Sketch& query) const {
    std::vector<std::pair<int, std::size_t>> nearest(TrackIndex::kCandidates,
                                                     {SketchList::kUnrelatedBits, 0});
    for (std::size_t i = 0; i < sketches.size(); ++i) {
      const int bits =
          std::inner_product(query.begin(), query.end(), sketches[i].begin(), 0, std::plus<>(),
                             [](auto a, auto b) { return std::popcount(a ^ b); });
      if (bits < nearest.back().first) {
        nearest.back() = {bits, i};
        std::sort(nearest.begin(), nearest.end());
      }
    }
    std::vector<std::size_t> positions;
    for (const auto& [bits, position] : nearest) {
      if (bits < SketchList::kUnrelatedBits) {
        positions.push_back(position);
      }
    }
    return positions;
  }

  TrackIndex index;
  std::vector<std::vector<std::uint8_t>> firsts;
  std::vector<Sketch> sketches;
};

/// Sends the searches as a store would, which starts a track for each that matches none.
/// A plain scan checks the index. A full comparison with each track that the searches started
/// checks the sketches, whose few candidates a crowd of other tracks may fill.
Json recall_in(FilledIndex& filled, const std::vector<Image>& searches) {
  int by_plain_scan = 0;
  int by_both = 0;
  int by_comparison = 0;
  int of_those = 0;
  std::vector<std::size_t> started;
  for (const Image& image : searches) {
    const TrackIndex::Key key = filled.index.key_of(image);
    const auto found = filled.oldest_match(filled.index.candidates(key), key);
    const auto expected = filled.oldest_match(filled.by_plain_scan(key.sketch), key);
    by_plain_scan += expected ? 1 : 0;
    by_both += expected && found == expected ? 1 : 0;
    if (filled.oldest_match(started, key)) {
      ++by_comparison;
      of_those += found ? 1 : 0;
    }
    if (!found) {
      started.push_back(filled.firsts.size());
      filled.add(key);
    }
  }
  return {{"by_plain_scan", by_plain_scan},
          {"by_both", by_both},
          {"by_comparison", by_comparison},
          {"of_those", of_those}};
}

Json time_track_search(const Json& json) {
  const DefendedSubject subject(json);
  const std::vector<Image> searches = searches_under_attack(subject);
  struct Side {
    FilledIndex filled;
    double sketch = 0;
    double scan = 0;
    double checks = 0;
  };
  std::array sides = {Side{{subject, subject.problem.tracks / 100}},
                      Side{{subject, subject.problem.tracks}}};
  Json result;
  for (Side& side : sides) {
    const std::size_t tracks = side.filled.firsts.size();
    result.push_back({{"tracks", tracks}, {"recall", recall_in(side.filled, searches)}});
  }
  const auto count = static_cast<double>(searches.size());
  const std::size_t turn = subject.problem.queries;
  for (std::size_t first = 0; first < searches.size(); first += turn) {
    for (Side& side : sides) {
      const TrackIndex& index = side.filled.index;
      for (std::size_t i = first; i < std::min(first + turn, searches.size()); ++i) {
        TrackIndex::Key key;
        std::vector<std::size_t> found;
        side.sketch += seconds_of([&] { key = index.key_of(searches[i]); }) / count;
        side.scan += seconds_of([&] { found = index.candidates(key); }) / count;
        side.checks += seconds_of([&] { found = index.matches_among(found, key); }) / count;
      }
    }
  }
  for (std::size_t i = 0; i < sides.size(); ++i) {
    result[i]["seconds"] = {
        {"sketch", sides[i].sketch}, {"scan", sides[i].scan}, {"checks", sides[i].checks}};
  }
  return result;
}

Json time_clients(const Json& json) {
  constexpr std::size_t kQueries = 4000;
  const DefendedSubject subject(json);
  const auto rate = [&](Classifier& target, std::optional<int> threads) {
    return kQueries / seconds_of([&] {
             run_jobs(kQueries, threads, {}, "", [&](std::size_t i) {
               target.classify(subject.data.image(static_cast<int>(i)));
             });
           });
  };
  Defender defender(subject.model, {.kit = subject.kit});
  const auto served =
      connect_to_model(subject.problem.url, {}, {{subject.data.shape}}, {.rate = 1e6}, {})
          .classifier;
  return {{"in_process", rate(defender, std::nullopt)}, {"served", rate(*served, 16)}};
}

}  // namespace

Works defender_works() {
  return {
      {"defender", time_defender}, {"track-search", time_track_search}, {"clients", time_clients}};
}

}  // namespace r2b2
