#include "state/track_codec.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <nlohmann/json.hpp>
#include <stdexcept>
#include <utility>

#include "data/image/pixels.hpp"
#include "data/support/files.hpp"
#include "state/thumbnail.hpp"

namespace r2b2 {
namespace {

using Json = nlohmann::json;

/// Format 2 has no locks or alerts. Format 1 also has whole images, anchors without their sureness,
/// and moves with fewer axes.
constexpr int kStateFormat = 3;

/// A record's deepest nesting: record, list of anchors, anchor, list of scores, score.
constexpr int kDeepestRecord = 5;

void require(bool condition) {
  if (!condition) {
    throw std::invalid_argument("a record is cut short or wrong");
  }
}

/// Passes over one CBOR value, which must be of the kinds that are written here and nest no deeper
/// than `levels`. The library's reader recurses as deep as its input asks.
void skip_value(std::string_view& cbor, int levels) {
  enum Major { kBytes = 2, kText, kArray, kMap, kTag };
  const auto take = [&](std::uint64_t count) {
    require(count <= cbor.size());
    return std::exchange(cbor, cbor.substr(count)).substr(0, count);
  };
  const auto head = static_cast<unsigned char>(take(1).front());
  const unsigned major = head >> 5U;
  const unsigned minor = head & 31U;
  require(levels > 0 && major != kTag && minor < 28);
  std::uint64_t count = minor < 24 ? minor : 0;
  for (const char byte : take(minor < 24 ? 0 : 1U << (minor - 24))) {
    count = count << 8U | static_cast<unsigned char>(byte);
  }
  if (major == kBytes || major == kText) {
    take(count);
  } else if (major == kArray || major == kMap) {
    require(count <= cbor.size());
    for (count *= major == kMap ? 2 : 1; count > 0; --count) {
      skip_value(cbor, levels - 1);
    }
  }
}

Json from_shallow_cbor(std::string_view cbor) {
  std::string_view rest = cbor;
  skip_value(rest, kDeepestRecord);
  return Json::from_cbor(cbor);
}

std::string cbor_of(const Json& record) {
  std::string cbor;
  Json::to_cbor(record, cbor);
  return cbor;
}

/// The number, which must be of its type and between the bounds. NaN is not.
template <class Number>
Number number_in(const Json& json, Number low, Number high) {
  require(std::is_integral_v<Number> ? json.is_number_integer() : json.is_number());
  const double value = json;
  require(value >= static_cast<double>(low) && value <= static_cast<double>(high));
  return json.get<Number>();
}

constexpr std::uint64_t kMostCounted = std::uint64_t{1} << 62U;  // Leaves room to count on.

/// Reads the track's signs of attack, its lock and its latest alert.
void read_watch(const Json& record, Track& track) {
  constexpr int kMost = std::numeric_limits<int>::max();
  if (!record.contains("watch")) {
    track.signs_of_attack = std::min(number_in(record.at("signs"), 0, kMost), Track::kSuspicious);
    if (track.suspicious()) {
      track.reported = {Severity::kMedium, track.queries};
    }
    return;
  }
  const Json& watch = record["watch"];
  track.signs_of_attack = number_in<double>(watch.at("signs"), 0, Track::kSuspicious);
  track.has_conflict = watch.at("conflict");
  const Json& lock = watch.at("lock");
  track.lock = {number_in(lock.at(0), 0, kMost), number_in(lock.at(1), 0.0, 1e30),
                number_in(lock.at(2), 0, TrackLock::kMostExcused)};
  if (watch.contains("reported")) {
    const Json& reported = watch["reported"];
    track.reported = {
        static_cast<Severity>(number_in(reported.at(0), 0, static_cast<int>(Severity::kHigh))),
        number_in<std::uint64_t>(reported.at(1), 0, kMostCounted)};
  }
}

}  // namespace

std::string encode_track(const Track& track) {
  Json record = {{"id", track.id},
                 {"first", Json::binary(*track.first)},
                 {"queries", track.queries},
                 // As an integer, for a replica of format 2 that reads the same Redis.
                 {"signs", static_cast<int>(track.signs_of_attack)},
                 {"label", track.moves ? track.moves->label : -1},
                 {"anchors", Json::array()},
                 {"answers", Json::array()},
                 {"moves", Json::array()}};
  // A track shows few distinct scores, so an anchor's are given by the position of the first anchor
  // that has them, among those before `end`.
  const auto scores = [&](const Answer& answer, std::size_t end) {
    for (std::size_t i = 0; i < end; ++i) {
      if (track.anchors[i].answer.log_probabilities == answer.log_probabilities) {
        return Json(i);
      }
    }
    return Json(answer.log_probabilities);
  };
  for (const Anchor& anchor : track.anchors) {
    record["anchors"].push_back({anchor.image == track.first ? Json() : Json::binary(*anchor.image),
                                 scores(anchor.answer, record["anchors"].size()),
                                 anchor.perturbation, anchor.sureness});
  }
  for (const auto& [hash, answer] : track.answers) {
    record["answers"].push_back({hash, scores(answer, track.anchors.size())});
  }
  if (track.signs_of_attack > 0 || track.reported || track.lock.excused > 0) {
    record["watch"] = {{"signs", track.signs_of_attack},
                       {"conflict", track.has_conflict},
                       {"lock", {track.lock.count, track.lock.until, track.lock.excused}}};
  }
  if (track.reported) {
    record["watch"]["reported"] = {track.reported->severity, track.reported->queries};
  }
  // "levels" lists the `level` of each anchor's answer, and then of each remembered answer.
  const auto add_level = [&](const Answer& answer) {
    record["levels"].push_back(answer.level ? Json(*answer.level) : Json());
  };
  for (const Anchor& anchor : track.anchors) {
    add_level(anchor.answer);
  }
  for (const auto& entry : track.answers) {
    add_level(entry.second);
  }
  if (track.model.id != 0) {
    record["model"] = {track.model.id, track.model.classes, track.model.probe};
  }
  if (track.moves) {
    for (const auto& [context, action, payoff] : track.moves->observations) {
      record["moves"].push_back({context, action, payoff});
    }
    record["fitted"] = track.moves->fitted_size;
  }
  return cbor_of(record);
}

Track decode_track(std::string_view bytes, const TrackFormat& format) {
  constexpr float kInfinity = std::numeric_limits<float>::infinity();
  const Json record = from_shallow_cbor(bytes);
  const auto image = [&](const Json& values) {
    const std::vector<std::uint8_t>& kept = values.get_binary();
    if (std::ssize(kept) == thumbnail_shape(format.shape).size()) {
      return std::make_shared<const std::vector<std::uint8_t>>(kept);
    }
    require(std::ssize(kept) == format.shape.size());
    return stored_image(thumbnail_of(from_bytes(format.shape, kept)));
  };
  Track track{number_in<std::uint64_t>(record.at("id"), 0, kMostCounted),
              image(record.at("first"))};
  track.queries = number_in<std::uint64_t>(record.at("queries"), 0, kMostCounted);
  read_watch(record, track);
  if (record.contains("model")) {
    const Json& mark = record["model"];
    require(mark.at(0).is_number_unsigned());
    if (mark.at(1) != format.classes) {
      return track;
    }
    track.model = {mark.at(0), format.classes};
    for (std::size_t i = 0; i < track.model.probe.size(); ++i) {
      track.model.probe[i] = number_in(mark.at(2).at(i), -kInfinity, kInfinity);
    }
  }
  const auto answer = [&](const Json& scores) {
    if (scores.is_number_unsigned()) {
      return track.anchors.at(scores.get<std::size_t>()).answer;
    }
    require(scores.is_array() && (scores.empty() || std::ssize(scores) == format.classes));
    Answer stored{{}, scores.empty()};  // A rejection is suspicious.
    for (const Json& score : scores) {
      stored.log_probabilities.push_back(number_in(score, -kInfinity, kInfinity));
    }
    return stored;
  };
  MoveHistory moves;
  moves.label = number_in(record.at("label"), -1, format.classes - 1);
  require(record.at("anchors").size() <= Track::kMostAnchors);
  for (const Json& anchor : record.at("anchors")) {
    require(!anchor.at(1).empty());
    Anchor& kept = track.anchors.emplace_back(
        Anchor{anchor.at(0).is_null() ? track.first : image(anchor.at(0)), answer(anchor.at(1)),
               number_in(anchor.at(2), 0.0F, kInfinity)});
    kept.sureness = anchor.size() > 3 ? number_in(anchor.at(3), -kInfinity, kInfinity)
                                      : static_cast<float>(kept.answer.margin(kept.answer.label()));
  }
  for (const Json& entry : record.at("answers")) {
    require(entry.at(0).is_number_unsigned());
    track.remember(entry.at(0), answer(entry.at(1)));
  }
  const Json levels = record.value("levels", Json::array());
  for (std::size_t i = 0; i < levels.size(); ++i) {
    const std::size_t anchors = track.anchors.size();
    Answer& kept = i < anchors ? track.anchors[i].answer : track.answers.at(i - anchors).second;
    if (!levels.at(i).is_null()) {
      kept.level = number_in(levels.at(i), -kInfinity, kInfinity);
    }
  }
  // Moves in the space of another autoencoder, or with numbers that a GP can't square, teach
  // nothing, and are left out.
  const auto moderate = [](double value) { return std::abs(value) < 1e100; };
  const auto usable = [&](const std::vector<double>& point, int size) {
    return std::ssize(point) == size && std::all_of(point.begin(), point.end(), moderate);
  };
  for (const Json& entry : record.at("moves")) {
    BayesianOptimizer::Observation move{entry.at(0), entry.at(1), entry.at(2)};
    if (usable(move.context, format.latent_size) &&
        usable(move.action, format.latent_size + MoveHistory::kExtraAxes) &&
        moderate(move.payoff)) {
      moves.observations.push_back(std::move(move));
    }
  }
  require(moves.observations.size() <= MoveHistory::kWindow);
  if (!moves.observations.empty()) {
    moves.fitted_size = number_in(record.value("fitted", Json(0)), 0, MoveHistory::kWindow);
    track.moves = std::move(moves);
  }
  return track;
}

std::string encode_header(const TrackFormat& format, const std::string& model_id) {
  return cbor_of({{"format", kStateFormat},
                  {"shape", to_string(format.shape)},
                  {"classes", format.classes},
                  {"model", sha256(model_id)}});
}

StateHeader read_header(std::string_view bytes, const TrackFormat& format,
                        const std::string& model_id) {
  const Json header = from_shallow_cbor(bytes);
  if (header.at("format") != 1 && header.at("format") != 2 && header.at("format") != kStateFormat) {
    return {HeaderMatch::kNewerVersion};
  }
  const int classes = number_in(header.at("classes"), 2, std::numeric_limits<int>::max());
  if (header.at("shape") != to_string(format.shape)) {
    return {HeaderMatch::kOtherShape, classes};
  }
  const bool equal = classes == format.classes && header.at("model") == sha256(model_id);
  return {equal ? HeaderMatch::kEqual : HeaderMatch::kOtherModel, classes};
}

}  // namespace r2b2
