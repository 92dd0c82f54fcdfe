#include <xxhash.h>

#include <array>
#include <cmath>
#include <nlohmann/json.hpp>

#include "data/image/pixels.hpp"
#include "data/support/files.hpp"
#include "data/support/text.hpp"
#include "defender/engine.hpp"
#include "fuzz/targets.hpp"
#include "r2b2/error.hpp"
#include "state/state_file.hpp"

namespace r2b2::fuzz {
namespace {

constexpr Shape kTrackedShape{1, 3, 3};
constexpr std::string_view kStateStart = "r2b2 state\n";

DefenderEngine small_engine(bool lock) {
  const auto logits = [](const Image& image) { return std::vector{image.pixels[0], 0.5F}; };
  return {make_classifier(kTrackedShape, 2, logits),
          {.kit = {.autoencoder = make_cosine_basis(kTrackedShape, 2)},
           .probes = 1,
           .seed = 0,
           .lock = lock},
          Policy::kLearnedMoves};
}

std::string cbor_of(const nlohmann::json& value) {
  std::string bytes;
  nlohmann::json::to_cbor(value, bytes);
  return bytes;
}

/// Whoever can write the file can also compute its hashes, so they must not shield the parser.
std::string state_with(const std::vector<std::string_view>& records) {
  static const std::string header =
      cbor_of({{"format", 1}, {"shape", "1x3x3"}, {"classes", 2}, {"model", sha256("model")}});
  std::string file(kStateStart);
  const auto append = [&](std::string_view body) {
    const std::array<std::uint64_t, 2> frame = {body.size(), XXH3_64bits(body.data(), body.size())};
    file.append(reinterpret_cast<const char*>(frame.data()), sizeof(frame)).append(body);
  };
  append(header);
  std::for_each(records.begin(), records.end(), append);
  append(cbor_of(nullptr));
  return file;
}

void check_answer(const Answer& answer) {
  ensure(std::all_of(answer.log_probabilities.begin(), answer.log_probabilities.end(),
                     [](float score) { return !std::isnan(score); }),
         "scores are numbers");
}

std::vector<Track> tracks_of(DefenderEngine& engine) {
  std::vector<Track> tracks;
  engine.store().for_each([&](const Track& track) { tracks.push_back(track); });
  return tracks;
}

void check_tracks(DefenderEngine& engine) {
  for (const Track& track : tracks_of(engine)) {
    for (const auto& [hash, answer] : track.answers) {
      check_answer(answer);
    }
    // On either side of the model's boundary, so that the track's label has to be defended.
    Image query = from_bytes(kTrackedShape, *track.first);
    for (const float first : {0.49F, 0.51F}) {
      query.pixels[0] = first;
      check_answer(engine.respond(query));
    }
  }
  engine.respond(Image(kTrackedShape, {0, 1, 0, 1, 0, 1, 0, 1, 0}));
  ensure(tracks_of(engine).size() == engine.stats().tracks, "each track has its own number");
}

/// A whole file, or only the records of its tracks.
void read_state(std::string_view bytes) {
  DefenderEngine engine = small_engine(bytes.size() % 4 >= 2);
  const std::filesystem::path file =
      scratch_file("state", bytes.starts_with(kStateStart) ? bytes : state_with(parts_of(bytes)));
  if (bytes.size() % 2 == 0) {
    load_state(engine.store(), file, "model");
  } else {
    // As a server reads it, which judges the queries of another model's tracks again.
    const ModelMark mark = ModelMark::of("model", 2);
    engine.follow([mark](bool /*confirm*/) { return mark; });
    adopt_state(engine.store(), file, "model", mark);
  }
  try {
    check_tracks(engine);
  } catch (const InputError& error) {
    ensure(false, std::string("loaded tracks serve queries: ") + error.what());
  }
}

std::vector<std::string> state_seeds() {
  using nlohmann::json;
  const auto track = [](int id, std::uint8_t gray, int moves) {
    const json image = json::binary(std::vector<std::uint8_t>(kTrackedShape.size(), gray));
    const json scores = {-0.1, -2.35};
    const json move = {{0.1, -0.2}, {1.5, 0.3, -1, 2}, -0.01};
    return cbor_of({{"id", id},
                    {"first", image},
                    {"queries", 3},
                    {"signs", moves},
                    {"label", 0},
                    {"anchors", {{nullptr, scores, 0.01}, {image, scores, 0.02, 2.25}}},
                    {"answers", {{1ULL << 63U, scores}, {7, json::array()}}},
                    {"fitted", moves},
                    {"moves", std::vector<json>(moves, move)}});
  };
  json marked = json::from_cbor(track(3, 200, 1));
  marked["model"] = {7U, 2, {0.5, -1, 0, 2}};
  marked["anchors"][1][1] = 0U;
  marked["answers"][0][1] = 1U;
  json locked = json::from_cbor(track(4, 60, 1));
  locked["watch"] = {{"signs", 5}, {"conflict", true}, {"lock", {2, 1e9, 1}}, {"reported", {2, 3}}};
  locked["levels"] = {1.5, nullptr, -2};
  return {track(1, 128, 5), cbor_of(marked), cbor_of(locked),
          join({track(1, 128, 1), track(2, 10, 0)}, kBoundary), state_with({track(1, 128, 0)})};
}

}  // namespace

Target state_target() { return {"state", read_state, state_seeds}; }

}  // namespace r2b2::fuzz
