#include "defense/src/defender/state_file.hpp"

#include <fmt/core.h>
#include <xxhash.h>

#include <fstream>
#include <nlohmann/json.hpp>

#include "data/src/files.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

using Json = nlohmann::json;

constexpr std::string_view kMagic = "r2b2 state\n";

void require(bool condition) {
  if (!condition) {
    throw std::invalid_argument("a record is cut short or wrong");
  }
}

std::string framed(const Json& record) {
  std::string body;
  Json::to_cbor(record, body);
  const std::array<std::uint64_t, 2> frame = {body.size(), XXH3_64bits(body.data(), body.size())};
  return std::string(reinterpret_cast<const char*>(frame.data()), sizeof(frame)) + body;
}

Json read_record(std::istream& stream, std::uint64_t file_size) {
  std::array<std::uint64_t, 2> frame{};
  require(stream.read(reinterpret_cast<char*>(frame.data()), sizeof(frame)) &&
          frame[0] <= file_size);
  std::string body(frame[0], '\0');
  require(stream.read(body.data(), std::ssize(body)) &&
          XXH3_64bits(body.data(), body.size()) == frame[1]);
  return Json::from_cbor(body);
}

Json record_of(Track& track) {
  const std::scoped_lock lock(track.mutex);
  Json record = {{"id", track.id},
                 {"first", Json::binary(*track.first)},
                 {"queries", track.queries},
                 {"signs", track.signs_of_attack},
                 {"label", track.defended_label},
                 {"anchors", Json::array()},
                 {"answers", Json::array()},
                 {"moves", Json::array()}};
  for (const Anchor& anchor : track.anchors) {
    record["anchors"].push_back({anchor.image == track.first ? Json() : Json::binary(*anchor.image),
                                 anchor.answer.log_probabilities, anchor.perturbation});
  }
  for (const auto& [hash, answer] : track.answers) {
    record["answers"].push_back({hash, answer.log_probabilities});
  }
  if (track.optimizer) {
    for (const auto& [context, action, payoff] : track.optimizer->observations()) {
      record["moves"].push_back({context, action, payoff});
    }
  }
  return record;
}

std::shared_ptr<Track> track_of(const Json& record, const DefenderEngine& engine) {
  const auto image = [&](const Json& bytes) {
    require(std::ssize(bytes.get_binary()) == engine.model().input_shape().size());
    return std::make_shared<const std::vector<std::uint8_t>>(bytes.get_binary());
  };
  const auto answer = [&](const Json& scores) {
    require(scores.empty() || std::ssize(scores) == engine.model().classes());
    return Answer{scores.get<std::vector<float>>()};
  };
  auto track = std::make_shared<Track>(record.at("id"), image(record.at("first")));
  track->queries = record.at("queries");
  track->signs_of_attack = std::clamp(record.at("signs").get<int>(), 0, Track::kSuspicious);
  track->defended_label = record.at("label");
  for (const Json& anchor : record.at("anchors")) {
    require(!anchor.at(1).empty());
    track->add({anchor.at(0).is_null() ? track->first : image(anchor.at(0)), answer(anchor.at(1)),
                anchor.at(2)});
  }
  for (const Json& entry : record.at("answers")) {
    track->remember(entry.at(0), answer(entry.at(1)));
  }
  // Moves in the space of another autoencoder teach nothing, and are left out.
  const int latent = engine.options().kit.autoencoder->latent_size();
  for (const Json& move : record.at("moves")) {
    if (std::ssize(move.at(0)) == latent && std::ssize(move.at(1)) == latent) {
      if (!track->optimizer) {
        track->optimizer = std::make_unique<BayesianOptimizer>(latent, latent, kTrackWindow);
      }
      track->optimizer->observe({move.at(0), move.at(1), move.at(2)});
    }
  }
  return track;
}

Json header_of(const Classifier& model, const std::string& model_id) {
  return {{"format", 1},
          {"shape", to_string(model.input_shape())},
          {"classes", model.classes()},
          {"model", sha256(model_id)}};
}

}  // namespace

void save_state(DefenderEngine& engine, const std::filesystem::path& file,
                const std::string& model_id) {
  write_file_in_parts(file, [&](const OpenFile& output) {
    output.write(kMagic);
    output.write(framed(header_of(engine.model(), model_id)));
    for (const std::shared_ptr<Track>& track : engine.store().all()) {
      output.write(framed(record_of(*track)));
    }
    output.write(framed(Json()));
  });
}

void load_state(DefenderEngine& engine, const std::filesystem::path& file,
                const std::string& model_id) {
  require_file(file, "state file");
  if (read_start(file, kMagic.size()) != kMagic) {
    throw InputError(fmt::format("{} is not a state file of r2b2", file.string()));
  }
  const std::uint64_t size = std::filesystem::file_size(file);
  std::ifstream stream(file, std::ios::binary);
  stream.ignore(kMagic.size());
  try {
    const Json header = read_record(stream, size);
    if (header.at("format") != 1) {
      throw InputError(fmt::format("{} is from a newer version of r2b2", file.string()));
    }
    if (header != header_of(engine.model(), model_id)) {
      throw InputError(
          fmt::format("{} holds the answers of another model or defense. Give another "
                      "file, or delete it to start with no tracks.",
                      file.string()));
    }
    for (Json record; !(record = read_record(stream, size)).is_null();) {
      engine.store().restore(track_of(record, engine));
    }
  } catch (const InputError&) {
    throw;
  } catch (const std::exception&) {
    throw InputError(
        fmt::format("{} is incomplete or damaged. Restore it, or delete it to start "
                    "with no tracks.",
                    file.string()));
  }
}

}  // namespace r2b2
