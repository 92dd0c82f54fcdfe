#include "serve/core/inference_service.hpp"

#include <cmath>

#include "data/image/image_file.hpp"
#include "r2b2/defense.hpp"
#include "serve/http/routes.hpp"
#include "support/testing.hpp"

namespace r2b2 {
namespace {

using Code = ServiceError::Code;
using testing::ElementsAre;
using testing::FloatNear;
using testing::Pointwise;

/// The odds of class 1 are 3 to the power of the first pixel.
std::shared_ptr<Classifier> odds_model() {
  return make_classifier({1, 1, 2}, 2, [](const Image& image) {
    return std::vector{0.0F, std::log(3.0F) * image.pixels[0]};
  });
}

InferRequest request_for(const std::vector<float>& values, const std::string& datatype = "FP32") {
  Tensor input{"input", datatype, {std::ssize(values) / 2, 1, 1, 2}};
  input.append<float>(values);
  return {.inputs = {input}};
}

template <class Call>
ServiceError service_error(const Call& call) {
  try {
    static_cast<void>(call());
  } catch (const ServiceError& error) {
    return error;
  }
  throw std::logic_error("the call threw no ServiceError");
}

TEST(InferenceService, AnswersWithTheModelsProbabilitiesAndTheRequestsId) {
  InferenceService service({odds_model()}, {.name = "m"});
  for (InferRequest request : {request_for({0, 0, 1, 0}), request_for({0, 0, 255, 0}, "UINT8")}) {
    request.id = "a7";
    const InferResponse response = service.infer({}, request);
    EXPECT_EQ(response.model_name, "m");
    EXPECT_EQ(response.id, "a7");
    ASSERT_EQ(response.outputs.size(), 1U);
    EXPECT_THAT(response.outputs[0].shape, ElementsAre(2, 2));
    EXPECT_THAT(response.outputs[0].values(),
                Pointwise(FloatNear(1e-6F), {0.5F, 0.5F, 0.25F, 0.75F}));
  }
  EXPECT_EQ(service.classify_picture({}, encode_png(Image({1, 1, 2}, 1))).label, 1);
}

TEST(InferenceService, RevealsSuspicionOnlyIfTheOperatorChoosesTo) {
  InferRequest request = request_for({0, 0});
  request.outputs = {{"suspicious"}, {"probabilities"}};
  const std::string picture = encode_png(Image({1, 1, 2}));

  InferenceService discreet({odds_model()}, {});
  EXPECT_EQ(discreet.model_metadata({}).outputs.size(), 1U);
  EXPECT_EQ(service_error([&] { return discreet.infer({}, request); }).code(),
            Code::kInvalidRequest);
  EXPECT_FALSE(discreet.classify_picture({}, picture).suspicious.has_value());

  InferenceService frank({odds_model()}, {.reveal_suspicion = true});
  EXPECT_EQ(frank.infer({}, request).outputs.at(0).datatype, "BOOL");
  EXPECT_TRUE(frank.classify_picture({}, picture).suspicious.has_value());
}

TEST(InferenceService, ChecksARequestWhateverItsTransportHasChecked) {
  InferenceService service({odds_model()}, {.limits = {.max_batch = 2}});
  InferRequest cut_short = request_for({0, 0, 0, 0});
  cut_short.inputs[0].bytes.resize(12);
  InferRequest extension = request_for({0, 0});
  extension.outputs = {{"probabilities", -1}};
  const std::vector<std::pair<InferRequest, std::string>> cases = {
      {{}, "one input"},
      {cut_short, "needs 4 values, but 3"},
      {extension, "classification"},
      {request_for({}), "1 to 2"},
      {request_for({0, 0, 0, 0, 0, 0}), "1 to 2"},
      {request_for({0, 2}), "from 0 to 1"},
      {request_for({0, NAN}), "NaN"},
      {request_for({0, 0}, "INT64"), "datatype"}};
  for (const auto& each : cases) {
    const ServiceError error = service_error([&] { return service.infer({}, each.first); });
    EXPECT_EQ(error.code(), Code::kInvalidRequest);
    EXPECT_THAT(error.what(), HasSubstr(each.second));
  }
  EXPECT_EQ(service_error([&] { return service.classify_picture({}, "GIF89a"); }).code(),
            Code::kUnsupportedFormat);
  EXPECT_THAT(service.metrics(), HasSubstr("r2b2_queries_total{model=\"classifier\"} 0\n"));
}

TEST(InferenceService, EveryCallNeedsTheToken) {
  InferenceService service({odds_model()}, {.token = "secret"});
  const std::vector<std::function<void(const Caller&)>> calls = {
      [&](const Caller& caller) { static_cast<void>(service.server_metadata(caller)); },
      [&](const Caller& caller) { static_cast<void>(service.model_metadata(caller)); },
      [&](const Caller& caller) { static_cast<void>(service.model_config(caller)); },
      [&](const Caller& caller) { static_cast<void>(service.statistics(caller)); },
      [&](const Caller& caller) {
        service.infer(caller, request_for({0, 0}));
      },
      [&](const Caller& caller) {
        service.classify_picture(caller, encode_png(Image({1, 1, 2})));
      }};
  for (const auto& call : calls) {
    EXPECT_NO_THROW(call({"bearer  secret"}));
    for (const char* wrong : {"", "secret", "Bearer ", "Bearer secre", "Bearer SECRET"}) {
      EXPECT_EQ(service_error([&] { call({wrong}); }).code(), Code::kUnauthenticated) << wrong;
    }
  }
}

TEST(InferenceService, NamesAndCountsTheImagesThatADefenseRejects) {
  InferenceService service(
      {make_defense("blacklight:threshold=1:step=1", odds_model(), {.seed = 0})}, {});
  const ServiceError error = service_error([&] {
    return service.infer({}, request_for({0.2F, 0, 0.7F, 0.5F, 0.2F, 0}));
  });
  EXPECT_EQ(error.code(), Code::kRejected);
  EXPECT_THAT(error.rejected(), ElementsAre(2));
  EXPECT_THAT(service.metrics(), HasSubstr("r2b2_queries_total{model=\"classifier\"} 3\n"));
  EXPECT_THAT(service.metrics(), HasSubstr("r2b2_rejections_total{model=\"classifier\"} 1\n"));
}

TEST(InferenceService, TellsTheLogAndNotTheClientWhyTheModelFailed) {
  std::vector<std::string> log;
  const auto broken = [](const Image& /*image*/) -> std::vector<float> {
    throw ModelError("private detail");
  };
  InferenceService service({make_classifier({1, 1, 2}, 2, broken)},
                           {.log = [&](const std::string& line) { log.push_back(line); }});
  const ServiceError error = service_error([&] { return service.infer({}, request_for({0, 0})); });
  EXPECT_EQ(error.code(), Code::kModelFailed);
  EXPECT_THAT(error.what(), testing::Not(HasSubstr("private")));
  EXPECT_THAT(log, ElementsAre(HasSubstr("private detail")));
}

TEST(InferenceService, ClassifiesAsTritonDoes) {
  Signature signature = own_signature({1, 1, 2}, 2);
  signature.class_names = {"cat", "dog"};
  InferenceService service({.defended = odds_model(), .signature = signature}, {});
  InferRequest request = request_for({1, 0, 0, 0});
  request.outputs = {{"probabilities", 5}};
  const Tensor best = service.infer({}, request).outputs.at(0);
  EXPECT_THAT(best.shape, ElementsAre(2, 2));
  EXPECT_THAT(best.texts(),
              ElementsAre("0.750000:1:dog", "0.250000:0:cat", "0.500000:0:cat", "0.500000:1:dog"));
}

TEST(InferenceService, InShadowModeNothingThatTheDefenseDoesReachesAClient) {
  const auto contrary = [](const Image& image) {
    if (image.pixels[1] > 0) {
      throw ModelError("the defense is broken");
    }
    return std::vector{1.0F, 0.0F};
  };
  InferenceService service(
      {.defended = make_classifier({1, 1, 2}, 2, contrary), .bare = odds_model()},
      {.shadow = true});
  for (const float second : {0.0F, 1.0F}) {
    EXPECT_THAT(service.infer({}, request_for({0, second, 1, 0})).outputs.at(0).values(),
                Pointwise(FloatNear(1e-6F), {0.5F, 0.5F, 0.25F, 0.75F}));
  }
  service.finish();
  EXPECT_THAT(service.metrics(), HasSubstr("shadow_changes_total{model=\"classifier\"} 1\n"));
  EXPECT_THAT(service.metrics(), HasSubstr("shadow_unjudged_total{model=\"classifier\"} 2\n"));
}

TEST(InferenceService, IsLiveAndAnswersButIsNotReadyWhileItStops) {
  InferenceService service({odds_model()}, {});
  const HttpHandlers routes = http_routes(service);
  const auto status = [&](const char* path) {
    return routes.before_body({"GET", path}).value().status;
  };
  EXPECT_EQ(status("/v2/health/ready"), 200);
  service.begin_shutdown();
  EXPECT_EQ(service_error([&] { service.require_ready(); }).code(), Code::kNotReady);
  EXPECT_EQ(status("/v2/health/ready"), 503);
  EXPECT_EQ(status("/v2/health/live"), 200);
  EXPECT_EQ(service.infer({}, request_for({0, 0})).outputs.size(), 1U);
}

}  // namespace
}  // namespace r2b2
