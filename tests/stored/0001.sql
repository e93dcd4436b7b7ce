BEGIN TRANSACTION;
CREATE TABLE _sqlx_migrations (
    version BIGINT PRIMARY KEY,
    description TEXT NOT NULL,
    installed_on TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP,
    success BOOLEAN NOT NULL,
    checksum BLOB NOT NULL,
    execution_time BIGINT NOT NULL
);
INSERT INTO "_sqlx_migrations" VALUES(1,'schema','2026-12-20 10:44:52',1,X'9052538C13CC0D01B1638394F2CE271632DD2E98E3F8C656978EEAA72808CB9D0503ED1A90014E23515DC74187A23A5E',13100031);
CREATE TABLE application_roles (
    application_id BIGINT NOT NULL REFERENCES applications (id),
    role_id        TEXT NOT NULL REFERENCES roles (id),
    PRIMARY KEY (application_id, role_id)
);
INSERT INTO "application_roles" VALUES(1313036873,'role-JceK5dRj1TPZd39u');
INSERT INTO "application_roles" VALUES(1313036873,'role-JceK66TOGIn4MjM9');
CREATE TABLE applications (
    id                BIGINT PRIMARY KEY,
    organization_id   TEXT NOT NULL REFERENCES organizations (id),
    name              TEXT NOT NULL,
    app_key           TEXT NOT NULL,
    sealed_secret     BYTEA NOT NULL,
    is_active         BOOLEAN NOT NULL,
    expires_at        BIGINT,
    -- Rises when the tokens issued so far must stop working. The next column says why it last did.
    token_epoch       BIGINT NOT NULL,
    tokens_stopped_by TEXT,
    created_at        BIGINT NOT NULL,
    UNIQUE (organization_id, name)
);
INSERT INTO "applications" VALUES(1313036873,'org-JceK5dNNzsiNUVzp','vendor','app-SDyMbfDG7BgS9Llqhxic',X'00000001F344217CCA7DDCB2C4E594418450948546F2BA826996B2DA31A6462044A4DC02D163315D31E8803B0C6790E1C37F7DD258C24D14491D6F417270E2097681F23A81A0FE90C194E2F75B8BB94E9AEF8D75',1,NULL,0,NULL,1797763495412);
CREATE TABLE audit_rows (
    sequence        INTEGER PRIMARY KEY,
    id              TEXT NOT NULL,
    organization_id TEXT NOT NULL,
    created_at      BIGINT NOT NULL,
    actor_user_id   TEXT,
    source          TEXT NOT NULL,
    operation       TEXT NOT NULL,
    record_type     TEXT NOT NULL,
    record_id       TEXT NOT NULL,
    workflow_id     TEXT,
    run_id          TEXT,
    changed_data    TEXT NOT NULL,
    details         TEXT NOT NULL
);
INSERT INTO "audit_rows" VALUES(1,'aud-JceK5dE1IuMyymh3','org-JceK5dNNzsiNUVzp',1797763492562,NULL,'system','organization_create','organization','org-JceK5dNNzsiNUVzp',NULL,NULL,'{"name":"default"}','{}');
INSERT INTO "audit_rows" VALUES(2,'aud-JceK5dGHzcek3tGa','org-JceK5dNNzsiNUVzp',1797763492562,NULL,'system','user_create','user','user-JceK5dPX5p2hs1uN',NULL,NULL,'{"kind":"person","name":"admin","role":"admin"}','{"name":"admin"}');
INSERT INTO "audit_rows" VALUES(3,'aud-JceK5ddyjuuVVJnm','org-JceK5dNNzsiNUVzp',1797763492562,NULL,'system','api_token_create','api_token','at-JceK5dV8EBKrVpJT',NULL,NULL,'{"name":"first token"}','{"user_id":"user-JceK5dPX5p2hs1uN","user_name":"admin"}');
INSERT INTO "audit_rows" VALUES(4,'aud-JceK5d8EgDea5hNB','org-JceK5dNNzsiNUVzp',1797763492562,NULL,'system','user_sign_in_link_issue','user','user-JceK5dPX5p2hs1uN',NULL,NULL,'{}','{"expires_at":"2026-12-23T10:44:52.562Z","name":"admin"}');
INSERT INTO "audit_rows" VALUES(5,'aud-JceK661UyeKmIP35','org-JceK5dNNzsiNUVzp',1797763495404,'user-JceK5dPX5p2hs1uN','api','user_api_key_update','user','user-JceK5dPX5p2hs1uN',NULL,NULL,'{"api_key":"***","provider":"example"}','{"name":"admin"}');
INSERT INTO "audit_rows" VALUES(6,'aud-JceK66sJRBLjqUX5','org-JceK5dNNzsiNUVzp',1797763495412,'user-JceK5dPX5p2hs1uN','api','role_create','role','role-JceK66TOGIn4MjM9',NULL,NULL,'{"built_in":false,"name":"worker","policies":[{"level":"WRITE","resource_type":"TASK_DATA_ACCESS"}]}','{"grants":"TASK_DATA_ACCESS:WRITE","name":"worker"}');
INSERT INTO "audit_rows" VALUES(7,'aud-JceK66USm3cVjLHu','org-JceK5dNNzsiNUVzp',1797763495412,'user-JceK5dPX5p2hs1uN','api','application_create','application','1313036873',NULL,NULL,'{"app_key":"app-SDyMbfDG7BgS9Llqhxic","is_active":true,"name":"vendor","roles":["runtask-approver","worker"],"scope":["RUN_TASK_RESULTS:READ","RUN_TASK_RESULTS:WRITE","TASK_DATA_ACCESS:READ","TASK_DATA_ACCESS:WRITE","WORKSPACE_VARIABLES:READ","WORKSPACE_STATE:READ"]}','{"name":"vendor","role_names":"runtask-approver, worker"}');
INSERT INTO "audit_rows" VALUES(8,'aud-JceK66scH4eWVWcG','org-JceK5dNNzsiNUVzp',1797763495412,'user-JceK5dPX5p2hs1uN','api','run_task_create','run_task','rt-JceK66kypavpreYz',NULL,NULL,'{"application_id":1313036873,"description":"","enabled":true,"endpoint_url":"http://127.0.0.1:7562/scan","global_enforcement_level":"advisory","global_priority":0,"global_stages":["post_plan"],"hmac_key":"***","is_global":false,"kind":"webhook","max_attempts":6,"max_run_seconds":3600,"name":"scan","plan_access":"redacted","timeout_seconds":600}','{"action_id":"rt-JceK66kypavpreYz","action_version":1,"name":"scan"}');
INSERT INTO "audit_rows" VALUES(9,'aud-JceK66bLsIcYRVaR','org-JceK5dNNzsiNUVzp',1797763495412,'user-JceK5dPX5p2hs1uN','api','run_task_create','run_task','rt-JceK66LSofr0lVK6',NULL,NULL,'{"allow_self":true,"approvers":["user-JceK5dPX5p2hs1uN"],"description":"","enabled":true,"global_enforcement_level":"advisory","global_priority":0,"global_stages":["post_plan"],"is_global":false,"kind":"approval","max_attempts":6,"max_run_seconds":604800,"name":"sign-off","plan_access":"redacted","required":1,"timeout_seconds":604800}','{"action_id":"rt-JceK66LSofr0lVK6","action_version":1,"name":"sign-off"}');
INSERT INTO "audit_rows" VALUES(10,'aud-JceK66o5qYqHDM2J','org-JceK5dNNzsiNUVzp',1797763495412,'user-JceK5dPX5p2hs1uN','api','workspace_create','workspace','ws-JceK661oMmd1abvQ',NULL,NULL,'{"allow_override":true,"fail_fast":false,"name":"app","repository":"acme/app (5)","require_plan":false,"working_directory":""}','{"name":"app"}');
INSERT INTO "audit_rows" VALUES(11,'aud-JceK66qeKr2gJLDW','org-JceK5dNNzsiNUVzp',1797763495412,'user-JceK5dPX5p2hs1uN','api','binding_create','binding','wrt-JceK66bsQdN8vOKC',NULL,NULL,'{"enabled":true,"enforcement_level":"mandatory","priority":0,"run_task_id":"rt-JceK66kypavpreYz","run_task_name":"scan","stage":"post_plan","workspace_id":"ws-JceK661oMmd1abvQ"}','{"action_id":"rt-JceK66kypavpreYz","name":"scan","stage":"post_plan","workspace":"app"}');
INSERT INTO "audit_rows" VALUES(12,'aud-JceK667uprWm3StS','org-JceK5dNNzsiNUVzp',1797763495412,'user-JceK5dPX5p2hs1uN','api','workflow_definition_create','workflow_definition','wf-JceK66PHnZbgVA4o','wf-JceK66PHnZbgVA4o',NULL,'{"bindings":[{"enabled":true,"enforcement_level":"mandatory","priority":1,"run_task_id":"rt-JceK66LSofr0lVK6","stage":"post_plan"}],"key":"deploy","last_stage":"post_plan","name":"deploy","requires_api_key":false,"triggers":[{"label":"go","type":"pr_label"}],"workspace":"ws-JceK661oMmd1abvQ"}','{"draft_version":1,"workflow_key":"deploy","workflow_name":"deploy"}');
INSERT INTO "audit_rows" VALUES(13,'aud-JceK66nTbTFPXk0m','org-JceK5dNNzsiNUVzp',1797763495412,'user-JceK5dPX5p2hs1uN','api','workflow_definition_publish','workflow_definition','wf-JceK66PHnZbgVA4o','wf-JceK66PHnZbgVA4o',NULL,'{"bindings":[{"enabled":true,"enforcement_level":"mandatory","priority":1,"run_task_id":"rt-JceK66LSofr0lVK6","stage":"post_plan"}],"last_stage":"post_plan","name":"deploy","requires_api_key":false,"triggers":[{"label":"go","type":"pr_label"}],"workspace":"ws-JceK661oMmd1abvQ"}','{"published_version":1,"revision":1,"shares_initiators_key":false,"workflow_key":"deploy","workflow_name":"deploy"}');
INSERT INTO "audit_rows" VALUES(14,'aud-JceK66dhBvbUQb2b','org-JceK5dNNzsiNUVzp',1797763495464,'user-JceK5dPX5p2hs1uN','api','variable_create','variable','var-JceK66CpMZhKIFPW',NULL,NULL,'{"key":"region","value":"***"}','{"name":"region","workspace":"app"}');
INSERT INTO "audit_rows" VALUES(15,'aud-JceK66YjwZnveppg','org-JceK5dNNzsiNUVzp',1797763495486,'user-JceK5dPX5p2hs1uN','api','workflow_run_start','workflow_run','run-JceK66vN9PK5EGh3','wf-JceK66PHnZbgVA4o','run-JceK66vN9PK5EGh3','{"status":"running"}','{"last_stage":"post_plan","plan_digest":"sha256:3d52663eaf8ec22a0d3e2aac867173a332e369faf24593ccb35fc143846ba4bf","repository":"acme/app","through":"post_plan","trigger_type":"api","workflow_key":"deploy","workflow_name":"deploy","workflow_version":1,"workspace":"app"}');
INSERT INTO "audit_rows" VALUES(16,'aud-JceK67puasnVhPeC','org-JceK5dNNzsiNUVzp',1797763495505,NULL,'api','result_verdict','result','rtr-JceK66HjOWQWZjeS','wf-JceK66PHnZbgVA4o','run-JceK66vN9PK5EGh3','{"result_status":"failed"}','{"action_id":"rt-JceK66kypavpreYz","action_version":1,"enforcement_level":"mandatory","failed_outcomes":1,"outcomes":1,"status":"running","step_path":"post_plan/batch-0/scan","workflow_key":"deploy","workflow_name":"deploy","workflow_version":1}');
INSERT INTO "audit_rows" VALUES(17,'aud-JceK67vRQlYripGU','org-JceK5dNNzsiNUVzp',1797763495505,NULL,'system','workflow_run_stage_verdict','workflow_run','run-JceK66vN9PK5EGh3','wf-JceK66PHnZbgVA4o','run-JceK66vN9PK5EGh3','{"stage_status":"failed"}','{"plan_digest":"sha256:3d52663eaf8ec22a0d3e2aac867173a332e369faf24593ccb35fc143846ba4bf","status":"running","step_path":"post_plan","workflow_key":"deploy","workflow_name":"deploy","workflow_version":1,"workspace":"app"}');
INSERT INTO "audit_rows" VALUES(18,'aud-JceK672zfQYohZjO','org-JceK5dNNzsiNUVzp',1797763495505,NULL,'system','workflow_run_finish','workflow_run','run-JceK66vN9PK5EGh3','wf-JceK66PHnZbgVA4o','run-JceK66vN9PK5EGh3','{"status":"failed"}','{"reason":"post_plan is blocked by scan (failed)","workflow_key":"deploy","workflow_name":"deploy","workflow_version":1,"workspace":"app"}');
INSERT INTO "audit_rows" VALUES(19,'aud-JceK67bqGx5vmYmF','org-JceK5dNNzsiNUVzp',1797763495521,'user-JceK5dPX5p2hs1uN','api','result_override','result','rtr-JceK66HjOWQWZjeS','wf-JceK66PHnZbgVA4o','run-JceK66vN9PK5EGh3','{"overridden":true}','{"action_id":"rt-JceK66kypavpreYz","action_version":1,"enforcement_level":"mandatory","reason":"known","result_status":"failed","status":"failed","step_path":"post_plan/batch-0/scan","workflow_key":"deploy","workflow_name":"deploy","workflow_version":1}');
INSERT INTO "audit_rows" VALUES(20,'aud-JceK67KdnV6EWQip','org-JceK5dNNzsiNUVzp',1797763495521,'user-JceK5dPX5p2hs1uN','api','workflow_run_resume','workflow_run','run-JceK66vN9PK5EGh3','wf-JceK66PHnZbgVA4o','run-JceK66vN9PK5EGh3','{"status":"running"}','{"action_id":"rt-JceK66kypavpreYz","action_version":1,"enforcement_level":"mandatory","reason":"known","result_ids":["rtr-JceK66HjOWQWZjeS"],"step_path":"post_plan/batch-0/scan","workflow_key":"deploy","workflow_name":"deploy","workflow_version":1,"workspace":"app"}');
INSERT INTO "audit_rows" VALUES(21,'aud-JceK678nErHLM2ml','org-JceK5dNNzsiNUVzp',1797763495543,'user-JceK5dPX5p2hs1uN','api','result_decision','result','rtr-JceK67UlOEFD0oVl','wf-JceK66PHnZbgVA4o','run-JceK66vN9PK5EGh3','{"decision":"reject"}','{"action_id":"rt-JceK66LSofr0lVK6","action_version":1,"comment":"not yet","credential":"api_token","credential_id":"at-JceK5dV8EBKrVpJT","credential_issued_by":"operator","enforcement_level":"mandatory","plan_digest":"sha256:3d52663eaf8ec22a0d3e2aac867173a332e369faf24593ccb35fc143846ba4bf","shown_result_ids":["rtr-JceK66HjOWQWZjeS"],"status":"running","step_path":"post_plan/batch-1/sign-off","workflow_key":"deploy","workflow_name":"deploy","workflow_version":1}');
INSERT INTO "audit_rows" VALUES(22,'aud-JceK67rgCUpFwn4s','org-JceK5dNNzsiNUVzp',1797763495543,NULL,'system','result_verdict','result','rtr-JceK67UlOEFD0oVl','wf-JceK66PHnZbgVA4o','run-JceK66vN9PK5EGh3','{"result_status":"failed"}','{"action_id":"rt-JceK66LSofr0lVK6","action_version":1,"enforcement_level":"mandatory","failed_outcomes":0,"outcomes":0,"reason":"Rejected by admin: not yet","status":"running","step_path":"post_plan/batch-1/sign-off","workflow_key":"deploy","workflow_name":"deploy","workflow_version":1}');
INSERT INTO "audit_rows" VALUES(23,'aud-JceK67waMa7GCHO2','org-JceK5dNNzsiNUVzp',1797763495543,NULL,'system','workflow_run_stage_verdict','workflow_run','run-JceK66vN9PK5EGh3','wf-JceK66PHnZbgVA4o','run-JceK66vN9PK5EGh3','{"stage_status":"failed"}','{"plan_digest":"sha256:3d52663eaf8ec22a0d3e2aac867173a332e369faf24593ccb35fc143846ba4bf","status":"running","step_path":"post_plan","workflow_key":"deploy","workflow_name":"deploy","workflow_version":1,"workspace":"app"}');
INSERT INTO "audit_rows" VALUES(24,'aud-JceK67U06OLuzR9d','org-JceK5dNNzsiNUVzp',1797763495543,NULL,'system','workflow_run_finish','workflow_run','run-JceK66vN9PK5EGh3','wf-JceK66PHnZbgVA4o','run-JceK66vN9PK5EGh3','{"status":"failed"}','{"reason":"post_plan is blocked by sign-off (failed)","workflow_key":"deploy","workflow_name":"deploy","workflow_version":1,"workspace":"app"}');
CREATE TABLE awaited_approvals (
    user_id   TEXT NOT NULL REFERENCES users (id),
    result_id TEXT NOT NULL REFERENCES results (id),
    run_id    TEXT NOT NULL,
    opened_at BIGINT NOT NULL,
    PRIMARY KEY (user_id, result_id)
);
CREATE TABLE bindings (
    id                TEXT PRIMARY KEY,
    workspace_id      TEXT NOT NULL REFERENCES workspaces (id),
    run_task_id       TEXT NOT NULL REFERENCES run_tasks (id),
    stage             TEXT NOT NULL,
    enforcement_level TEXT NOT NULL,
    priority          BIGINT NOT NULL,
    enabled           BOOLEAN NOT NULL,
    created_at        BIGINT NOT NULL,
    UNIQUE (workspace_id, run_task_id, stage)
);
INSERT INTO "bindings" VALUES('wrt-JceK66bsQdN8vOKC','ws-JceK661oMmd1abvQ','rt-JceK66kypavpreYz','post_plan','mandatory',0,1,1797763495412);
CREATE TABLE credentials (
    id         TEXT PRIMARY KEY,
    user_id    TEXT NOT NULL REFERENCES users (id),
    kind       TEXT NOT NULL,
    name       TEXT NOT NULL,
    digest     BYTEA NOT NULL UNIQUE,
    issued_by  TEXT REFERENCES users (id),
    created_at BIGINT NOT NULL,
    expires_at BIGINT
);
INSERT INTO "credentials" VALUES('at-JceK5dV8EBKrVpJT','user-JceK5dPX5p2hs1uN','api_token','first token',X'12371CAC728C629C46C4BA653D0F7FD37A82328CF18B4061F8E318A5C56F78FC',NULL,1797763492562,NULL);
CREATE TABLE data_keys (
    id          BIGINT PRIMARY KEY,
    wrapped_key BYTEA NOT NULL
);
INSERT INTO "data_keys" VALUES(1,X'DF86E2F31D08C13AFB71661EDD1DCDA24B65E480861C8E80003322D0337242060E268EEE1584A67E2DC238F5F1DCE012DD8A8FEE9709DC742568FA67');
CREATE TABLE document_chunks (
    document_id TEXT NOT NULL REFERENCES documents (id),
    part        TEXT NOT NULL,
    position    BIGINT NOT NULL,
    part_size   BIGINT NOT NULL,
    sealed_zstd BYTEA NOT NULL,
    PRIMARY KEY (document_id, part, position)
);
INSERT INTO "document_chunks" VALUES('doc-JceK66TGBflPEjjr','file',0,1746,X'0000000134C79D8314CF09E03242B3EB293036E4E9310024DE2F90A446A9F3586479BC72805622F40D91245A473DD8580A4105CA3A91015BFEBB338D05E56522516EF05B141B0D6406F76EBB1224A0849AE66D139FA3775976D14F943B4670F5622373645C843F6C1A3F9CABDDB8462792B91406B29EBDD7ED62394BC21540F66835C2604C9E55D94980C414F10216E7699C5DDDEF4006C31C8A784015842E0A3988BD08306F8AFB1D30F12B6FADC8F17206D3F2A3851E12832E132F56BB52257B185EDA0D515812BEFD74F2F438169CCBA9424C020A4E8C1BFDC6818AE309534A0F32116AB4B13358C0D794F9436397E85E8A81C15B729325E7C1BCB751B099B6124AD1A60918C865F7D463276633C88F851219D218486CE68CB6AF500CF6B5DDC3B416D30CFB76E843FF044E1048A7E43BFE0E5739301CBF21E66C570E2E97E61BB6F15417630D5C2DBE8D40B14EF06C3124F0180230B28C23B726F1A1962FB4315380C8B16241E10578AC6A26B44130E2DDCC97A8391AE4FAF69DC5F6AF6D8C91D9911739CF4747C7399A34D21EA66B431939581CDA0C2AC0910815AFC1B715118AA79EEDFF518ED747342ACBA7D6017126074B38978473F6DE64D689FD56AE923BD748B8B0E3169C3290480D55CA543C320694BC4C52BBF9261647FF2E245837D10AF4AA6B8849C171739AD783D0262BB259DF670E2E157916881457BDFC71E023A2BB6B42A5CE7FBF');
INSERT INTO "document_chunks" VALUES('doc-JceK66TGBflPEjjr','changes',0,803,X'0000000190E2286129D547DBF66A4D9873EBEFA6BAE3F516FCBED12AEDD751DF08587C0A800F0861419F9E694EF0F57CF4ADE951D6B7EA5D5AC2044D81FEFADADBD1234BFA5FBB672C0A46056EB4D7B06CABD11BC84C3E5D611712059C56B94CFDFFDED5E19411814BEB0C2A3783B6ABC4E31D39DB7BD9615085E75DF5FEC61731E13C680754C4D691A34114F132FFB0DFE8DA5398E3178D82D8B9F207106EDCE68688668E005B09481D264CDD6445205C3631F91062D5BA6B3E20BE58130CA1276E1C37004A5494D9821CBBF9E9E5A434533CF51C358CDA4AF75A69CB7013A27E6071C8EDB8853624E64BA2DC9DF73F9F38B79DED53E78AE42CCB83714E1D2919402AFC926804CDB06D91629FD8F5373CA9ACAD91D5C4152F6E01000660B7AA2A9148D19D2AC082A82A6A50359BD39987EEFCD52844BD2E04C2C29149B378B78416424DFCB22076DDE25E6DBF6868214FB3E105B09A0D226FB2699A587CAB66C4659020048F11AF7C11CE9962072BA82C56A5F7A0893CF1569AE08C00');
INSERT INTO "document_chunks" VALUES('doc-JceK66TGBflPEjjr','redacted',0,1732,X'0000000109556DCA6CF6212037463EA9FE6E0712FFCB9BE5E8DFE2B8624FC65F56B300F010ACBB369605E620D044732EDC6D747CECA90425560CB5DE645F422BB46F1ACD0209D3496F170269305C5624033C5E90072273EE460D15BA63083A6C57112CC258F75E0B571CD101C4B2F8D99500F8DFFB310F3FC3B8D45990097DCAF32561DA02A7C096B31699CE19932F44861B3191E8DF231CD72D789BFE6975DB79875EDD484E28FBE29122DA019FE85D0B2A96C1EDF4F76A2785EFF87C7CAF0F5C537BB11CD283F65B1150E277F906C2A5FC86B3B7F3B6E2F32B60B9C1FE5CA4208CF081B21D41DF3817B116194AD16A6EF93C552804984C473C24D5A745C7F6CD6F3AB5C9151B22713976DBBC11F2E088C764EEB5126B00D73447D715565AC8BE3DA87DD776F033ED5392731053CB0C844DB4E86BA5169E77B384214F2A88830CEB926DB621144478FECD3B523BEB62EBE3D87948226A2D5CFB5BB0A39A9C7C1C1B727848A333DE14C9658A020C669FA364C79E3CC63DB002BA07568746FDB188D234C935BC1672FEC23417131CA519CC23FE31F9F84B327D7E33C59F257DD1BC58A1B2627D2AEBEF4C4881BF1BADA9262D4B643A05F4B5B542C10EDA019A27D1A934DF86CABED05B864C215E901C112E0539B1B80D911F23787E0357896A09FE7541B8BC9C6B4698ADE6269EE77F97BB31322A49163855E488069C88F2B3CABA2AD5');
INSERT INTO "document_chunks" VALUES('doc-JceK66TGBflPEjjr','redacted_changes',0,796,X'000000017BA6247181FB27E92385009F326AB1DAB0ABF86498D5C284E5ADACDD851D1DA6DAE7E8AABAD4B5F344ABA3FCF9B825C114F382CDA17E89B295D3B7BA1A91BB4DE116CDA922C505B1705E18421711E22707947DF5F21166DD0500233F2E81F50AF8159709CB0538BD7C98EE11CCA550693A8B150DDB05B869670D43F8C9D0613FC56BEF118659128AE50046DEDBF3C8FE008D6871CDC4DCA32AF848C470906A8F75D85FDFF3EE6F4E2E5800EE066A4D22DF70052433A4CC4BB0D2F9DFC466BB8D50757FB88BA16A7EB2B002498A91CD2903307F0056709EAA69293D4BF3B7E24ADAE08A3FD6F9C4531195B356FE098DD25E5C8A489ECD2E1B4D330EFB8B3DCE0058B160E9DF2327AEE7FCA344757F9942E8B3FF7529429254122317CE913FC332BCA62819B2576B4054A1E73D08FAA6E054426F36056642CD145703DA93B8FCEC89FAE83B4DD358BC03948A841AE52701C6B322D99B1A31104A5FDA01EDEA0F12495023A6FEDFAA726F7AB994E99F790644BBB41F2B');
INSERT INTO "document_chunks" VALUES('doc-JceK66TGBflPEjjr','secrets',0,28,X'0000000168FBEEEA5C5F78357D0AC136229917A8B8F659AC0FE0071E255F2F103B736C905271727DB355794774B023BBE1A601D702C0E0AAEF804D1A4BD0BF8900AB44CAF1');
CREATE TABLE documents (
    id              TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL REFERENCES organizations (id),
    -- The runs or the workspace that use it. Null until there has been one.
    holders         BIGINT,
    -- Its chunks are being deleted, or have been.
    is_gone         BOOLEAN NOT NULL DEFAULT FALSE,
    expires_at      BIGINT
);
INSERT INTO "documents" VALUES('doc-JceK66TGBflPEjjr','org-JceK5dNNzsiNUVzp',1,0,NULL);
CREATE TABLE events (
    run_id         TEXT NOT NULL REFERENCES runs (id),
    position       BIGINT NOT NULL,
    created_at     BIGINT NOT NULL,
    type           TEXT NOT NULL,
    -- JSON. Null for the engine's own events.
    author         TEXT,
    sealed_payload BYTEA NOT NULL,
    PRIMARY KEY (run_id, position)
)
WITHOUT ROWID
;
INSERT INTO "events" VALUES('run-JceK66vN9PK5EGh3',1,1797763495486,'runtask.run.created',NULL,X'00000001E111209DA19FCFBE5C870E67BE9F18B98F31FA1A7C522DEBA94F2D067C79476107E4FD9C13C50BF84E8AFC42082E43C2FA631FA9639A237350209614CE3DF8CE');
INSERT INTO "events" VALUES('run-JceK66vN9PK5EGh3',2,1797763495486,'runtask.stage.finished',NULL,X'00000001670C711CE9F22E16E209480CA38F0EF4EFC75F799B842D9DBBF1C83A47A7FF287B34014BC85643D392420153BAD1FD94493F22F8BA8FF975A9729CA9F54D9E91635E');
INSERT INTO "events" VALUES('run-JceK66vN9PK5EGh3',3,1797763495486,'runtask.batch.started',NULL,X'00000001A5D6422FA681DCC6BD1895E4D437163B2C019941964DC3423018A29D5879B9E969AFC726954C43FB401229F7E3AF4EC1EBDD7784176E2BE2EE20D6C47374F279C45925B1E3EECAA09EA74244C6DA8BF586F227FC');
INSERT INTO "events" VALUES('run-JceK66vN9PK5EGh3',4,1797763495505,'runtask.result.finished',NULL,X'000000016ADAB3FB03D4E29EFE521A326E9641E5A341F5D6B64D33EC9D9F85969E30A82CF215284469CF4ACEAEDF8A2620814BFE7236132AED3BEC32513BA661DA441DB4D7F86A8A48CD36CA222E77680A6D27C80B6C9F0A5AF3F3F17CB84F7C13FEA3BB383B31290DC4D07DFDA903C06AADB04626D94C2888F341BD5B1304AF32289D3F3BBAD64495AA707F82613BABCA07D8CF13E8B2E7E1552C089F5A18443D709C47D2C232A0B9E10ED1DC726846AA33D3C59B241EF18581DDB8348E3052D95F06CDBF67ED138FD99873');
INSERT INTO "events" VALUES('run-JceK66vN9PK5EGh3',5,1797763495505,'runtask.result.finished',NULL,X'0000000117D67BD31F750ED5503069A4E1CA6CF5100A85E8232625EEB943B53B693F5B02782DA0A5C7A80EF7323060CBAB9B4F961550B16BD6DAFFABE0D5591B7ED10AA87CA46B8F7F493EB28A36CDA3BC009AF2DC8A960A5D1F1BD5B6A7342A0E067215A59BE8934CF72E945911E0B6CA0E697D3E00B1778914BDACB39CA1BB71E753AB11D61D9FF3AD95B6DBEA9C874F5AD996A269AF01615EE29073EB42192BCAC2F7E2534668D53119D3BD31E7DE784265E240CA9A7A6A8B33B1E993DDE370A00BE2DF8BEA5DBA1EE6DA06A899ADC1075B58');
INSERT INTO "events" VALUES('run-JceK66vN9PK5EGh3',6,1797763495505,'runtask.stage.finished',NULL,X'0000000183DBFC9013D0D1D0FA1362F317A27446A1CB219A10716881AFA59AB43C1A44DBF770B07E8B0ACAFF3656B7E6D8627A9F8B5CB3DEB91FB8AEA4B03D6E1D1DA987414429');
INSERT INTO "events" VALUES('run-JceK66vN9PK5EGh3',7,1797763495505,'runtask.run.finished',NULL,X'00000001904E3F2321F74A62D1C23A1772FF7CAAC88314B5B3D48B789143BC22094FDB6A386040BF00F4CE77B203194B6BDF12D9E1622744071A4C2510C5B9195E9A1DCA59D479251841E5017B29ADE9A76A28EA9197A74C9CE84CFA95B250F7699DC6AC');
INSERT INTO "events" VALUES('run-JceK66vN9PK5EGh3',8,1797763495521,'runtask.result.overridden',NULL,X'0000000127A0857D2BADE8EE414CA869FA3FBF626D08DFE4447EC4CADBD2CBDA6F239D5F539566B12C75A108D57583DD4DBD39F7EFA463D04C0959BD23FE0F4C38CBAA376D5457C00B4D7E36936F14936B66E5DD4690F785E8509666CC2D50093395C6531C62586FC3170F15E8DC46D58DD1B7DBFA033DC6FF979E064291E379CB82BD209C5D0B7EE5CFFCEE8D');
INSERT INTO "events" VALUES('run-JceK66vN9PK5EGh3',9,1797763495521,'runtask.run.resumed',NULL,X'00000001049E6C23FC9E5E1F1B4F8C99570A41B8465197523DE1124F7E2EC89F0587E68A2DBE95490247A9FD12F5DC124CD8802B83643C995587D69608E6ECCBE9735A6579ADE14E8CE9C06455EC4F1D147C4DC8616DDB9DC5DEF7B4FC58545178F6030E34');
INSERT INTO "events" VALUES('run-JceK66vN9PK5EGh3',10,1797763495521,'runtask.batch.started',NULL,X'000000013543AC7AE0C1A545462C2308BA510E6FBDC83B078D40B9B91B1373075FB2CA26CD93666CD14CAC519227E6139BC04B2B53EFC42E564222E918E8555B5733C0E5F9B464DBA204F85D56076D638F6B8E63FC05C940');
INSERT INTO "events" VALUES('run-JceK66vN9PK5EGh3',11,1797763495543,'runtask.approval.decided',NULL,X'000000013F35D8C1155ECEA838943BDBD59F3CD21291377F95E69D45EA59F6692D584B56747E4F94615F4259232739B414852A08E495BC813F300A0EA0284072D6162B129ACED043D421F7725400D2B1B8F4013588CA8EDD8F95AC14754C8707E73F98E6A203993EE51FDD9EE7CA9223F9C803A9BBD7140D15A1F0B42DA2C25BEB1D0679B07E06C0AC8B3EAEB03E88800DB3962433E5C7E5C2A301179B92B4EEC94DB4889108E78F');
INSERT INTO "events" VALUES('run-JceK66vN9PK5EGh3',12,1797763495543,'runtask.result.finished',NULL,X'000000015279D84C1EAFBABE6C337138CD8AD151BC817B975C82C9A7C90A23D4280CE677A8C444F62AF8951611960DFC62055A0252106E098C3E1A3E1CEB1E06F4ED511C270F8F840F1C2CE85AE7CFEEBE82955EB06549B8A9B4526A4FBE1CAD5565F7CD5EB5C35306B12BBDFAFD21F25C9D2D121248E55C1A8757599A97202F348FE44B442D229BC674031B5D037174AAB5AD8A56A0225413A2FADB14AD92511FE841AB8FAAB72F29D33BC0FBA95A9A21C5D7A1850C3E0AA5AC38661CD4CB64254907926EF98BCEFCBD8F0724');
INSERT INTO "events" VALUES('run-JceK66vN9PK5EGh3',13,1797763495543,'runtask.stage.finished',NULL,X'000000019495237C8C60284C00A7BBED23352D31EDD0FB4C226EB53254F8A6274AF5EBC2360976C8569A6A2AE92F0419873BAFEF26EE7E9231D04F864DC6F13CAEF231D5B455A0');
INSERT INTO "events" VALUES('run-JceK66vN9PK5EGh3',14,1797763495543,'runtask.run.finished',NULL,X'000000011399D9CC188A5E6DC20E804CBC04ED4C69BA20CCE2F9AEC49CBBD314E156B32FE300C79D227DFBD335CEA538FE4554B3487CA4A2A05388AE73F90622070577E9359856E43810B6DFC01EC3FBD59CD1709248AA02A60501F128F2DE1F72696D8A258BDFCA');
CREATE TABLE github_identities (
    organization_id TEXT NOT NULL REFERENCES organizations (id),
    github_id       BIGINT NOT NULL,
    login           TEXT NOT NULL,
    PRIMARY KEY (organization_id, github_id)
);
CREATE TABLE github_installations (
    id              BIGINT PRIMARY KEY,
    organization_id TEXT NOT NULL REFERENCES organizations (id)
);
CREATE TABLE github_pace (
    installation_id BIGINT PRIMARY KEY,
    paused_until    BIGINT NOT NULL DEFAULT 0,
    writing_until   BIGINT NOT NULL DEFAULT 0,
    -- Runs a second ahead for each comment. See github/pace.rs.
    comment_clock   BIGINT NOT NULL DEFAULT 0
);
CREATE TABLE installation (
    id                     BIGINT PRIMARY KEY CHECK (id = 1),
    jwt_secret_fingerprint BYTEA NOT NULL,
    -- Rises when a node tries whether the database takes writes.
    probes                 BIGINT NOT NULL DEFAULT 0
);
INSERT INTO "installation" VALUES(1,X'B3B1326B53463D74FE5C8991CCA963EE5615F81E1ABC6FF4EA2B8A2031B99512',0);
CREATE TABLE organizations (
    id             TEXT PRIMARY KEY,
    name           TEXT NOT NULL UNIQUE,
    -- Rises with each change of configuration, so that a node can tell whether its cache holds.
    config_version BIGINT NOT NULL DEFAULT 0,
    -- JSON.
    settings       TEXT NOT NULL DEFAULT '{}',
    created_at     BIGINT NOT NULL
);
INSERT INTO "organizations" VALUES('org-JceK5dNNzsiNUVzp','default',4,'{}',1797763492562);
CREATE TABLE outbox (
    -- Never given out twice, so that a node which has lost its lease cannot finish another job by mistake.
    sequence INTEGER PRIMARY KEY AUTOINCREMENT,
--postgres   sequence INTEGER PRIMARY KEY,
    queue      TEXT NOT NULL,
    lane       TEXT NOT NULL,
    -- When it is next tried, or the lease of the node that has it ends.
    due_at     BIGINT NOT NULL,
    failures   BIGINT NOT NULL DEFAULT 0,
    sealed_job BYTEA NOT NULL
);
CREATE TABLE outcome_sets (
    result_id       TEXT NOT NULL REFERENCES results (id),
    position        BIGINT NOT NULL,
    -- 16 bytes for each outcome, kept or not, to recognise it when it is sent again.
    digests         BYTEA NOT NULL,
    kept            BIGINT NOT NULL,
    sealed_outcomes BYTEA NOT NULL,
    PRIMARY KEY (result_id, position)
);
INSERT INTO "outcome_sets" VALUES('rtr-JceK66HjOWQWZjeS',1,X'52793AD06B2DCA7222F7DBF16F8B4807',1,X'000000011A7D64A07248D93DC4D8B48BD2CFA5B588F64EA03A463601B4FB63953C285D0BE6731B508E31D0843094BED078C6C68D1B3E80F64DE9C13E6656EF2553917AED38C543C7A842BA0E69140C28C60011E745CB6287CEDB3331604EB447E8E99FDD41751D4BF58BF07D09AB30E38FA65E8195696E60CBC82E864FF76F1647BF745CED72D4E04B47E7F9EB47B379D73BEF021D33B9');
CREATE TABLE repositories (
    organization_id TEXT NOT NULL REFERENCES organizations (id),
    github_id       BIGINT NOT NULL,
    full_name       TEXT NOT NULL,
    owner_github_id BIGINT,
    -- Set by GitHub's events alone, never by an admin.
    installation_id BIGINT REFERENCES github_installations (id),
    -- GitHub's own time for the name and owner above, so that an older event does not undo a newer.
    described_at    BIGINT,
    PRIMARY KEY (organization_id, github_id)
);
INSERT INTO "repositories" VALUES('org-JceK5dNNzsiNUVzp',5,'acme/app',NULL,NULL,NULL);
CREATE TABLE repository_owners (
    organization_id TEXT NOT NULL,
    repository_id   BIGINT NOT NULL,
    user_id         TEXT NOT NULL REFERENCES users (id),
    PRIMARY KEY (organization_id, repository_id, user_id),
    FOREIGN KEY (organization_id, repository_id) REFERENCES repositories (organization_id, github_id)
);
CREATE TABLE results (
    id                TEXT PRIMARY KEY,
    run_id            TEXT NOT NULL REFERENCES runs (id),
    position          BIGINT NOT NULL,
    stage             TEXT NOT NULL,
    priority          BIGINT NOT NULL,
    enforcement_level TEXT NOT NULL,
    -- JSON, written once: the run task as it was when the stage started.
    run_task          TEXT NOT NULL,
    status            TEXT NOT NULL,
    -- The earliest of the result's deadlines and its next delivery. Null unless it is running.
    due_at            BIGINT,
    -- The outbox: when the webhook is next sent, or the lease of the node that is sending it ends.
    deliver_at        BIGINT,
    -- Set while it is running with an application's token.
    application_id    BIGINT,
    token_epoch       BIGINT,
    progress          TEXT NOT NULL,
    sealed_report     BYTEA
);
INSERT INTO "results" VALUES('rtr-JceK66HjOWQWZjeS','run-JceK66vN9PK5EGh3',0,'post_plan',0,'mandatory','{"id":"rt-JceK66kypavpreYz","revision":1,"name":"scan","endpoint_url":"http://127.0.0.1:7562/scan","sealed_hmac_key":"AAAAAQDFDRG4ZPj2bUEHJo+ZqPctQcrplUEwmaNutDY2KTuGBwcEf5Enl9w1NbpwT5dJ","timeout_seconds":600,"max_run_seconds":3600,"max_attempts":6,"application_id":1313036873,"plan_access":"redacted"}','failed',NULL,NULL,NULL,NULL,'{"batch":0,"started_at":"2026-12-20T10:44:55.486Z","heard_at":"2026-12-20T10:44:55.505Z","completed_at":"2026-12-20T10:44:55.505Z","attempts":1,"sending":true,"failures":0,"delivered_at":"2026-12-20T10:44:55.505Z","issue":{"application_id":1313036873,"epoch":0,"scope":["RUN_TASK_RESULTS:READ","RUN_TASK_RESULTS:WRITE","TASK_DATA_ACCESS:READ","TASK_DATA_ACCESS:WRITE","WORKSPACE_VARIABLES:READ","WORKSPACE_STATE:READ"]},"reads":0,"refused_callbacks":0,"outcomes":{"total":1,"passed":0,"failed":1},"overridden":{"by":"admin","user_id":"user-JceK5dPX5p2hs1uN","reason":"known","at":"2026-12-20T10:44:55.521Z"},"superseded_by":null}',X'00000001CF5D196D88B2825332067981ED10AF9BE958305BA0A91F4A7191C83546528BCB8E74FA4DAB9EA2B47432B3A127ED060D77B2BB0EB16C0DB84E24B2CBD99B351A48A39E80342C0FF5546604873452EE102F8B4FB7A5672F4F3D7095E06C89EC9E3ABF0738285B49261D06F918A80B8DE075DCA1B673E2BB69');
INSERT INTO "results" VALUES('rtr-JceK660cjJHoTB94','run-JceK66vN9PK5EGh3',1,'post_plan',1,'mandatory','{"id":"rt-JceK66LSofr0lVK6","revision":1,"name":"sign-off","endpoint_url":"","sealed_hmac_key":null,"approval":{"approvers":["user-JceK5dPX5p2hs1uN"],"required":1,"allow_self":true},"timeout_seconds":604800,"max_run_seconds":604800,"max_attempts":6,"application_id":null,"plan_access":"redacted"}','skipped',NULL,NULL,NULL,NULL,'{"batch":1,"started_at":null,"heard_at":null,"completed_at":"2026-12-20T10:44:55.505Z","attempts":0,"sending":false,"failures":0,"delivered_at":null,"issue":null,"reads":0,"refused_callbacks":0,"outcomes":{"total":0,"passed":0,"failed":0},"overridden":null,"superseded_by":"rtr-JceK67UlOEFD0oVl"}',X'000000013EB969D9645F38B09F99093CDAF086ABD7303D94C7A361E54386CFE7740ED70D0FC56DA312F27992F4E24AEF95FC71C838BA12D5780812EC33BBC32C03A170C78C77A0AF62340EFC6B7D85AA6E5575550278040CEBBF9FBC56918BB58047A072D2509B5587C877335B3917934391D9D449F53DC95A47840E47A6D9');
INSERT INTO "results" VALUES('rtr-JceK67UlOEFD0oVl','run-JceK66vN9PK5EGh3',2,'post_plan',1,'mandatory','{"id":"rt-JceK66LSofr0lVK6","revision":1,"name":"sign-off","endpoint_url":"","sealed_hmac_key":null,"approval":{"approvers":["user-JceK5dPX5p2hs1uN"],"required":1,"allow_self":true},"timeout_seconds":604800,"max_run_seconds":604800,"max_attempts":6,"application_id":null,"plan_access":"redacted"}','failed',NULL,NULL,NULL,NULL,'{"batch":1,"started_at":"2026-12-20T10:44:55.521Z","heard_at":"2026-12-20T10:44:55.521Z","completed_at":"2026-12-20T10:44:55.543Z","attempts":0,"sending":false,"failures":0,"delivered_at":null,"issue":null,"reads":0,"refused_callbacks":0,"outcomes":{"total":0,"passed":0,"failed":0},"overridden":null,"superseded_by":null}',X'0000000174CCC80E45DC0F3CED46D6AB168FB63253EAD4E5F462C298A242205FE5224E42EF9C213B22038FF32A74E13453DB7E5A52E20F840320C330240BC5C1B3805DD6335D2A3852D5297171F2727DEBE260E134E309654A90BB3FDD8170C90CBF7D2CE49490FB667FF0AEA21462B5DB66164301E2B94D550FC659172B775518CFC06F282CBA71C56243B881962C871F103499C637D99AF60A63E4C0271D4EB307F317577CE5BD3E080DC6B9AC1D05B1EA3D0885355FA5ED92C9BE1BEEF02FF757EF24CCC6AB0D2ED0701297CFF89878BAE8F6BDFC647205359D1DAF2C2B8349E133C653A74519B9C1846D49E0F76A4FF3ED');
CREATE TABLE roles (
    id              TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL REFERENCES organizations (id),
    name            TEXT NOT NULL,
    -- JSON. Null for a built-in role, whose policies are in the code.
    policies        TEXT,
    UNIQUE (organization_id, name)
);
INSERT INTO "roles" VALUES('role-JceK5dBUdPXvBLEs','org-JceK5dNNzsiNUVzp','runtask-checker',NULL);
INSERT INTO "roles" VALUES('role-JceK5dRj1TPZd39u','org-JceK5dNNzsiNUVzp','runtask-approver',NULL);
INSERT INTO "roles" VALUES('role-JceK66TOGIn4MjM9','org-JceK5dNNzsiNUVzp','worker','[{"resource_type":"TASK_DATA_ACCESS","level":"WRITE"}]');
CREATE TABLE run_tasks (
    id                       TEXT PRIMARY KEY,
    organization_id          TEXT NOT NULL REFERENCES organizations (id),
    revision                 BIGINT NOT NULL,
    name                     TEXT NOT NULL,
    description              TEXT NOT NULL,
    kind                     TEXT NOT NULL,
    endpoint_url             TEXT,
    sealed_hmac_key          BYTEA,
    -- JSON, for an approval.
    approval                 TEXT,
    sealed_notification_url  BYTEA,
    enabled                  BOOLEAN NOT NULL,
    timeout_seconds          BIGINT NOT NULL,
    max_run_seconds          BIGINT NOT NULL,
    max_attempts             BIGINT NOT NULL,
    is_global                BOOLEAN NOT NULL,
    global_stages            TEXT NOT NULL,
    global_enforcement_level TEXT NOT NULL,
    global_priority          BIGINT NOT NULL,
    application_id           BIGINT REFERENCES applications (id),
    plan_access              TEXT NOT NULL,
    created_at               BIGINT NOT NULL,
    UNIQUE (organization_id, name)
);
INSERT INTO "run_tasks" VALUES('rt-JceK66kypavpreYz','org-JceK5dNNzsiNUVzp',1,'scan','','webhook','http://127.0.0.1:7562/scan',X'0000000100C50D11B864F8F66D4107268F99A8F72D41CAE995413099A36EB43636293B860707047F912797DC3535BA704F9749',NULL,NULL,1,600,3600,6,0,'["post_plan"]','advisory',0,1313036873,'redacted',1797763495412);
INSERT INTO "run_tasks" VALUES('rt-JceK66LSofr0lVK6','org-JceK5dNNzsiNUVzp',1,'sign-off','','approval',NULL,NULL,'{"approvers":["user-JceK5dPX5p2hs1uN"],"required":1,"allow_self":true}',NULL,1,604800,604800,6,0,'["post_plan"]','advisory',0,NULL,'redacted',1797763495412);
CREATE TABLE runs (
    sequence            INTEGER PRIMARY KEY,
    id                  TEXT NOT NULL UNIQUE,
    organization_id     TEXT NOT NULL REFERENCES organizations (id),
    workspace_id        TEXT NOT NULL REFERENCES workspaces (id),
    workflow_id         TEXT REFERENCES workflows (id),
    trigger_type        TEXT NOT NULL,
    initiator_id        TEXT REFERENCES users (id),
    initiator_github_id BIGINT,
    -- Who asked on GitHub, or whom a service user acts for. The run is theirs unless they are a bot.
    actor_github_id     BIGINT,
    actor_is_person     BOOLEAN NOT NULL,
    repository_id       BIGINT,
    installation_id     BIGINT REFERENCES github_installations (id),
    delivery_id         TEXT REFERENCES webhook_events (delivery_id),
    issue_number        BIGINT,
    pr_number           BIGINT,
    idempotency_key     TEXT,
    created_at          BIGINT NOT NULL,
    -- JSON, written once: all that the run was started with.
    request             TEXT NOT NULL,
    status              TEXT NOT NULL,
    expires_at          BIGINT,
    -- When it ended, for as long as it has its files and its log.
    retained_since      BIGINT,
    -- JSON: how far it has come.
    progress            TEXT NOT NULL,
    -- In lower case, if it posts commit statuses.
    status_sha          TEXT,
    FOREIGN KEY (organization_id, initiator_github_id) REFERENCES github_identities (organization_id, github_id),
    FOREIGN KEY (organization_id, actor_github_id) REFERENCES github_identities (organization_id, github_id),
    FOREIGN KEY (organization_id, repository_id) REFERENCES repositories (organization_id, github_id)
);
INSERT INTO "runs" VALUES(1,'run-JceK66vN9PK5EGh3','org-JceK5dNNzsiNUVzp','ws-JceK661oMmd1abvQ','wf-JceK66PHnZbgVA4o','api','user-JceK5dPX5p2hs1uN',NULL,NULL,0,5,NULL,NULL,NULL,NULL,NULL,1797763495486,'{"number":4626977538501270,"organization_name":"default","created_by":"admin","message":"A stored run","is_speculative":false,"last_stage":"post_plan","workflow":{"id":"wf-JceK66PHnZbgVA4o","key":"deploy","name":"deploy","version":1},"replay_of":null,"mandatory_of_version":null,"repository":{"id":5,"full_name":"acme/app","owner_id":null},"vcs":{"repo_url":null,"branch":null,"commit_sha":null,"commit_url":null,"pull_request_url":null},"issue_number":null,"pr_number":null,"origin":{"posting":{"comments":false,"statuses":false}},"shares_api_key":false,"digest":null}','failed',NULL,1797763495543,'{"through":"post_plan","stages":{"pre_plan":{"status":"passed","started_at":"2026-12-20T10:44:55.486Z","completed_at":"2026-12-20T10:44:55.486Z"},"post_plan":{"status":"failed","started_at":"2026-12-20T10:44:55.486Z","completed_at":"2026-12-20T10:44:55.543Z"}},"running":0,"result_count":3,"event_count":14,"workspace_name":"app","working_directory":"","fail_fast":false,"plan":{"id":"doc-JceK66TGBflPEjjr","digest":"sha256:3d52663eaf8ec22a0d3e2aac867173a332e369faf24593ccb35fc143846ba4bf","size":1746,"is_redacted":true},"configuration":null,"reason":"post_plan is blocked by sign-off (failed)","completed_at":"2026-12-20T10:44:55.543Z","revision":4}',NULL);
CREATE TABLE sign_in_attempts (
    -- A digest of the organization and the name that were typed.
    subject    BYTEA PRIMARY KEY,
    attempts   BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE TABLE sign_in_links (
    user_id       TEXT PRIMARY KEY REFERENCES users (id),
    digest        BYTEA NOT NULL UNIQUE,
    sets_password BOOLEAN NOT NULL,
    issued_by     TEXT REFERENCES users (id),
    expires_at    BIGINT NOT NULL
);
INSERT INTO "sign_in_links" VALUES('user-JceK5dPX5p2hs1uN',X'DACEE400A751BDAFBEED695FF417C2ED24D9E5705866F161456661FDAE76B72E',1,NULL,1798022692562);
CREATE TABLE users (
    id                 TEXT PRIMARY KEY,
    organization_id    TEXT NOT NULL REFERENCES organizations (id),
    name               TEXT NOT NULL,
    first_name         TEXT,
    last_name          TEXT,
    email              TEXT,
    role               TEXT NOT NULL,
    kind               TEXT NOT NULL,
    github_id          BIGINT,
    api_key_provider   TEXT,
    sealed_api_key     BYTEA,
    password_hash      TEXT,
    -- Who issued the link that set the password.
    password_issued_by TEXT REFERENCES users (id),
    created_at         BIGINT NOT NULL,
    deleted_at         BIGINT,
    FOREIGN KEY (organization_id, github_id) REFERENCES github_identities (organization_id, github_id)
);
INSERT INTO "users" VALUES('user-JceK5dPX5p2hs1uN','org-JceK5dNNzsiNUVzp','admin',NULL,NULL,NULL,'admin','person',NULL,'example',X'00000001110465937D25D2E36695F36E01635F429A772DF3DA717DE7936C38D20A8F3B143063F9FD445766D87F5CF18ED1BD',NULL,NULL,1797763492562,NULL);
CREATE TABLE variables (
    id           TEXT PRIMARY KEY,
    workspace_id TEXT NOT NULL REFERENCES workspaces (id),
    name         TEXT NOT NULL,
    sealed_value BYTEA NOT NULL,
    sensitive    BOOLEAN NOT NULL,
    UNIQUE (workspace_id, name)
);
INSERT INTO "variables" VALUES('var-JceK66CpMZhKIFPW','ws-JceK661oMmd1abvQ','region',X'00000001F833163105CAB0C0543F65312A4C725388A9677E79029BCF96266738BB6D',0);
CREATE TABLE webhook_events (
    delivery_id      TEXT PRIMARY KEY,
    organization_id  TEXT NOT NULL REFERENCES organizations (id),
    event_type       TEXT NOT NULL,
    sender_github_id BIGINT,
    comment_id       BIGINT,
    received_at      BIGINT NOT NULL,
    UNIQUE (organization_id, comment_id),
    FOREIGN KEY (organization_id, sender_github_id) REFERENCES github_identities (organization_id, github_id)
);
CREATE TABLE workflow_versions (
    workflow_id  TEXT NOT NULL REFERENCES workflows (id),
    version      BIGINT NOT NULL,
    definition   TEXT NOT NULL,
    published_by TEXT REFERENCES users (id),
    published_at BIGINT NOT NULL,
    PRIMARY KEY (workflow_id, version)
);
INSERT INTO "workflow_versions" VALUES('wf-JceK66PHnZbgVA4o',1,'{"name":"deploy","workspace":"ws-JceK661oMmd1abvQ","last_stage":"post_plan","bindings":[{"run_task_id":"rt-JceK66LSofr0lVK6","stage":"post_plan","enforcement_level":"mandatory","priority":1,"enabled":true}],"triggers":[{"type":"pr_label","label":"go"}],"requires_api_key":false}','user-JceK5dPX5p2hs1uN',1797763495412);
CREATE TABLE workflows (
    id                TEXT PRIMARY KEY,
    organization_id   TEXT NOT NULL REFERENCES organizations (id),
    workflow_key      TEXT NOT NULL,
    -- JSON, like a version's definition.
    draft             TEXT NOT NULL,
    revision          BIGINT NOT NULL,
    published_version BIGINT,
    paused            BOOLEAN NOT NULL,
    concurrency_limit BIGINT,
    created_at        BIGINT NOT NULL,
    deleted_at        BIGINT
);
INSERT INTO "workflows" VALUES('wf-JceK66PHnZbgVA4o','org-JceK5dNNzsiNUVzp','deploy','{"name":"deploy","workspace":"ws-JceK661oMmd1abvQ","last_stage":"post_plan","bindings":[{"run_task_id":"rt-JceK66LSofr0lVK6","stage":"post_plan","enforcement_level":"mandatory","priority":1,"enabled":true}],"triggers":[{"type":"pr_label","label":"go"}],"requires_api_key":false}',1,1,0,NULL,1797763495412,NULL);
CREATE TABLE workspaces (
    id                TEXT PRIMARY KEY,
    organization_id   TEXT NOT NULL REFERENCES organizations (id),
    name              TEXT NOT NULL,
    working_directory TEXT NOT NULL,
    repository_id     BIGINT,
    state_document_id TEXT REFERENCES documents (id),
    fail_fast         BOOLEAN NOT NULL,
    allow_override    BOOLEAN NOT NULL,
    require_plan      BOOLEAN NOT NULL,
    created_at        BIGINT NOT NULL,
    deleted_at        BIGINT,
    FOREIGN KEY (organization_id, repository_id) REFERENCES repositories (organization_id, github_id)
);
INSERT INTO "workspaces" VALUES('ws-JceK661oMmd1abvQ','org-JceK5dNNzsiNUVzp','app','',5,NULL,0,1,0,1797763495412,NULL);
CREATE INDEX repositories_by_owner ON repositories (organization_id, owner_github_id);
CREATE INDEX repositories_by_installation ON repositories (installation_id);
CREATE INDEX repositories_by_github_id ON repositories (github_id);
CREATE UNIQUE INDEX users_by_github_id ON users (organization_id, github_id) WHERE deleted_at IS NULL;
CREATE UNIQUE INDEX users_by_name ON users (organization_id, name) WHERE deleted_at IS NULL;
CREATE INDEX credentials_by_user ON credentials (user_id);
CREATE INDEX credentials_by_expiry ON credentials (expires_at) WHERE expires_at IS NOT NULL;
CREATE INDEX sign_in_attempts_by_expiry ON sign_in_attempts (expires_at);
CREATE INDEX repository_owners_by_user ON repository_owners (user_id);
CREATE INDEX outbox_by_due ON outbox (queue, due_at);
CREATE INDEX outbox_by_lane ON outbox (lane, sequence);
CREATE INDEX documents_by_expiry ON documents (expires_at) WHERE expires_at IS NOT NULL;
CREATE UNIQUE INDEX workspaces_by_name ON workspaces (organization_id, name) WHERE deleted_at IS NULL;
CREATE INDEX application_roles_by_role ON application_roles (role_id);
CREATE INDEX bindings_by_run_task ON bindings (run_task_id);
CREATE UNIQUE INDEX workflows_by_key ON workflows (organization_id, workflow_key) WHERE deleted_at IS NULL;
CREATE INDEX runs_by_actor ON runs (organization_id, actor_github_id, created_at, sequence)
    WHERE actor_github_id IS NOT NULL;
CREATE INDEX runs_by_repository ON runs (organization_id, repository_id, created_at, sequence)
    WHERE repository_id IS NOT NULL;
CREATE INDEX runs_by_workflow ON runs (workflow_id, created_at, sequence) WHERE workflow_id IS NOT NULL;
CREATE INDEX open_runs_by_workflow ON runs (workflow_id, status)
    WHERE workflow_id IS NOT NULL AND status IN ('running', 'waiting');
CREATE UNIQUE INDEX runs_by_delivery ON runs (delivery_id, workflow_id) WHERE delivery_id IS NOT NULL;
CREATE INDEX runs_by_organization ON runs (organization_id, created_at, sequence);
CREATE INDEX runs_by_workspace ON runs (workspace_id, created_at, sequence);
CREATE INDEX runs_by_initiator ON runs (initiator_id, created_at, sequence);
CREATE INDEX runs_by_retention ON runs (retained_since) WHERE retained_since IS NOT NULL;
CREATE INDEX runs_by_commit ON runs (workspace_id, status_sha) WHERE status_sha IS NOT NULL;
CREATE INDEX runs_by_expiry ON runs (expires_at) WHERE expires_at IS NOT NULL;
CREATE UNIQUE INDEX runs_by_idempotency_key ON runs (initiator_id, idempotency_key) WHERE idempotency_key IS NOT NULL;
CREATE INDEX results_by_run ON results (run_id);
CREATE INDEX results_by_application ON results (application_id, token_epoch) WHERE application_id IS NOT NULL;
CREATE INDEX results_by_due ON results (due_at) WHERE due_at IS NOT NULL;
CREATE INDEX results_by_delivery ON results (deliver_at) WHERE deliver_at IS NOT NULL;
CREATE INDEX awaited_approvals_by_result ON awaited_approvals (result_id);
CREATE INDEX audit_rows_by_organization ON audit_rows (organization_id, created_at, sequence);
CREATE INDEX audit_rows_by_workflow ON audit_rows (workflow_id) WHERE workflow_id IS NOT NULL AND run_id IS NULL;
CREATE INDEX audit_rows_by_run ON audit_rows (run_id) WHERE run_id IS NOT NULL;
CREATE TRIGGER audit_rows_no_update BEFORE UPDATE ON audit_rows
    BEGIN SELECT RAISE(ABORT, 'audit rows are never changed'); END;
CREATE TRIGGER audit_rows_no_delete BEFORE DELETE ON audit_rows
    BEGIN SELECT RAISE(ABORT, 'audit rows are never changed'); END;
COMMIT;
