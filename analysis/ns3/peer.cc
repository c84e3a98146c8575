// Times ns-3's LTE module: proportional fair, a saturated downlink and an EVA fading trace.
//
//   peer TRACE RESOURCE_BLOCKS SITES USERS_PER_CELL WARMUP_S TIMED_S
//
// SITES is 0 for one omnidirectional cell, or up to 7 sites of three sectors. It prints CPU seconds
// per simulated second. analysis/ns3_peer.py builds and runs it.
#include <ns3/antenna-module.h>
#include <ns3/core-module.h>
#include <ns3/lte-module.h>
#include <ns3/mobility-module.h>
#include <ns3/network-module.h>

#include <complex>
#include <ctime>
#include <iostream>

using namespace ns3;

// The saturating RLC fills both directions. Hiding its uplink buffer reports from the scheduler
// leaves the downlink alone, which is all that lte-sim simulates.
struct WithoutUplink : FfMacSchedSapProvider {
  FfMacSchedSapProvider* scheduler;
#define PASS_ON(name) \
  void name(const name##Parameters& parameters) override { scheduler->name(parameters); }
  PASS_ON(SchedDlRlcBufferReq)
  PASS_ON(SchedDlPagingBufferReq)
  PASS_ON(SchedDlMacBufferReq)
  PASS_ON(SchedDlTriggerReq)
  PASS_ON(SchedDlRachInfoReq)
  PASS_ON(SchedDlCqiInfoReq)
  PASS_ON(SchedUlTriggerReq)
  PASS_ON(SchedUlNoiseInterferenceReq)
  PASS_ON(SchedUlSrInfoReq)
  PASS_ON(SchedUlCqiInfoReq)
  void SchedUlMacCtrlInfoReq(const SchedUlMacCtrlInfoReqParameters&) override {}
};

struct DownlinkScheduler : PfFfMacScheduler {
  WithoutUplink provider;
  static TypeId GetTypeId() {
    static TypeId id = TypeId("ns3::DownlinkScheduler")
                           .SetParent<PfFfMacScheduler>()
                           .AddConstructor<DownlinkScheduler>();
    return id;
  }
  FfMacSchedSapProvider* GetFfMacSchedSapProvider() override {
    provider.scheduler = PfFfMacScheduler::GetFfMacSchedSapProvider();
    return &provider;
  }
};
NS_OBJECT_ENSURE_REGISTERED(DownlinkScheduler);

using Place = std::complex<double>;
double sent_bytes = 0;

void CountBytes(DlSchedulingCallbackInfo sent) { sent_bytes += sent.sizeTb1 + sent.sizeTb2; }

Place Towards(double metres, double degrees) { return std::polar(metres, degrees * M_PI / 180); }

void AddCell(Ptr<LteHelper> lte, Place mast, const std::vector<Place>& users) {
  NodeContainer masts(1), handsets(users.size());
  auto places = CreateObject<ListPositionAllocator>();
  places->Add(Vector(mast.real(), mast.imag(), 30));
  for (Place user : users) places->Add(Vector(user.real(), user.imag(), 1.5));
  MobilityHelper still;
  still.SetPositionAllocator(places);
  still.Install(masts);
  still.Install(handsets);
  auto station = lte->InstallEnbDevice(masts).Get(0);
  auto devices = lte->InstallUeDevice(handsets);
  lte->Attach(devices, station);
  lte->ActivateDataRadioBearer(devices, EpsBearer(EpsBearer::NGBR_VIDEO_TCP_DEFAULT));
  station->GetObject<LteEnbNetDevice>()->GetMac()->TraceConnectWithoutContext(
      "DlScheduling", MakeCallback(&CountBytes));
}

double CpuSecondsFor(double simulated_s) {
  const std::clock_t before = std::clock();
  Simulator::Stop(Seconds(simulated_s));
  Simulator::Run();
  return double(std::clock() - before) / CLOCKS_PER_SEC;
}

int main(int count, char** arguments) {
  NS_ABORT_MSG_IF(count != 7, "see the top of peer.cc for the arguments");
  const int blocks = atoi(arguments[2]), sites = atoi(arguments[3]), each = atoi(arguments[4]);
  const double warmup_s = atof(arguments[5]), timed_s = atof(arguments[6]);
  Config::SetDefault("ns3::LteEnbRrc::SrsPeriodicity", UintegerValue(each > 30 ? 160 : 40));
  auto lte = CreateObject<LteHelper>();
  lte->SetSchedulerType("ns3::DownlinkScheduler");
  lte->SetEnbDeviceAttribute("DlBandwidth", UintegerValue(blocks));
  lte->SetEnbDeviceAttribute("UlBandwidth", UintegerValue(blocks));
  lte->SetFadingModel("ns3::TraceFadingLossModel");  // Its defaults fit the trace: 100 blocks, 10 s.
  lte->SetFadingModelAttribute("TraceFilename", StringValue(arguments[1]));

  if (sites == 0) {
    std::vector<Place> users;
    for (int i = 0; i < each; i++) users.push_back(1000 + 7000.0 * i / (each - 1));
    AddCell(lte, 0, users);
  } else {
    lte->SetEnbAntennaModelType("ns3::ParabolicAntennaModel");
    lte->SetEnbAntennaModelAttribute("Beamwidth", DoubleValue(70));
  }
  for (int cell = 0; cell < 3 * sites; cell++) {
    const double facing = 120 * (cell % 3);
    const Place mast = Towards(cell < 3 ? 0 : 500, 60 * (cell / 3));
    std::vector<Place> users;
    for (int i = 0; i < each; i++) {
      const double bearing = facing - 30 + 60.0 * (i * 7 % each) / each;
      users.push_back(mast + Towards(50 + 130.0 * i / each, bearing));
    }
    lte->SetEnbAntennaModelAttribute("Orientation", DoubleValue(facing));
    AddCell(lte, mast, users);
  }

  CpuSecondsFor(warmup_s);
  sent_bytes = 0;
  const double cost = CpuSecondsFor(timed_s) / timed_s;
  NS_ABORT_MSG_IF(sent_bytes == 0, "nothing was sent, so the time means nothing");
  std::cout << cost << std::endl;
  Simulator::Destroy();
}
